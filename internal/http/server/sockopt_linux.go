package server

import (
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	tcpDeferAccept = unix.TCP_DEFER_ACCEPT
	tcpUnsentLimit = unix.TCP_NOTSENT_LOWAT
)

// setTCPOption reports whether the option is set. The socket works without any of them.
func setTCPOption(raw syscall.RawConn, option, value int) bool {
	var err error
	return raw != nil && raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, option, value) }) == nil && err == nil
}
