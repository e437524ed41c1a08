//go:build !linux

package rawconn

// PeerEnded cannot tell here. The peer's end shows when the connection is read or written.
func (Conn) PeerEnded() (finished, reset bool) { return false, false }
