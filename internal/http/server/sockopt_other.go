//go:build !linux

package server

import "syscall"

// These options need Linux.
const tcpDeferAccept, tcpUnsentLimit = 0, 0

func setTCPOption(syscall.RawConn, int, int) bool { return false }
