package rawconn

import "golang.org/x/sys/unix"

// PeerEnded reports whether the peer has finished sending, even if not all that it sent has been
// read, and whether it has reset the connection. It never waits.
func (c Conn) PeerEnded() (finished, reset bool) {
	if c.Raw == nil {
		return false, false
	}
	socket := []unix.PollFd{{Events: unix.POLLRDHUP}}
	closed := c.Raw.Control(func(fd uintptr) {
		socket[0].Fd = int32(fd)
		_, _ = unix.Poll(socket, 0) // if this fails, it reports no event
	})
	return socket[0].Revents&unix.POLLRDHUP != 0, closed != nil || socket[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0
}
