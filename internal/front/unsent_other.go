//go:build !linux

package front

import "syscall"

func limitUnsent(syscall.RawConn, int) {}
