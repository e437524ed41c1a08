//go:build !linux

package server

import "syscall"

func limitUnsent(syscall.RawConn, int) {}
