package front

import (
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestTheKernelQueuesLittleForAClient(t *testing.T) {
	s, h := start(t, time.Hour)
	send(t, s, getOf("/wait"))
	<-h.waiting
	defer close(h.release)
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		raw, err := c.socket.(*net.TCPConn).SyscallConn()
		if err != nil {
			t.Fatal(err)
		}
		_ = raw.Control(func(fd uintptr) {
			if got, err := unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT); got != maxUnsent {
				t.Errorf("the limit is %d, %v", got, err)
			}
		})
	}
}
