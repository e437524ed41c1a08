//go:build !linux

package front

import "net"

// deferAccept needs Linux.
func deferAccept(net.Listener, bool) {}
