//go:build !unix

package origin

import "net"

// quiet cannot look without blocking here. A closed connection shows when it is used.
func quiet(net.Conn) bool { return true }
