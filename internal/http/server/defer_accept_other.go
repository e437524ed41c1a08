//go:build !linux

package server

import "net"

// deferAccept needs Linux.
func deferAccept(net.Listener, bool) {}
