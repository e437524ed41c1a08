package cluster

import (
	"net"
	"sync"
	"testing"
)

// callGossip connects to the node's gossip port. The channel is closed when the connection is.
func callGossip(t *testing.T, c *Cluster) <-chan struct{} {
	t.Helper()
	conn, err := net.Dial("tcp", c.GossipAddress().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		_, _ = conn.Read(make([]byte, 1))
	}()
	return closed
}

// watchedListener tells when it is asked for its address, as it is for the node's metadata.
type watchedListener struct {
	net.Listener
	asked func()
}

func (l watchedListener) Addr() net.Addr {
	l.asked()
	return l.Listener.Addr()
}

func TestNoPeerIsHeardBeforeTheNodeHasRecordedItself(t *testing.T) {
	c := listen(t, "restarted", RoleShield)
	var meanwhile sync.Once
	c.listener = watchedListener{c.listener, func() {
		meanwhile.Do(func() {
			select {
			case <-callGossip(t, c):
				t.Error("memberlist has taken the call")
			case conn := <-c.transport.NetTransport.StreamCh():
				conn.Close()
			}
		})
	}}
	if err := c.Start(Services{}); err != nil {
		t.Fatal(err)
	}
	if boot := c.contact().GetBoot(); boot != c.boot {
		t.Errorf("its contact has the boot %x, want %x", boot, c.boot)
	}
}

func TestANodeThatNeverStartsClosesThoughPeersCall(t *testing.T) {
	c := listen(t, "failing", RoleShield)
	callGossip(t, c)
	closed := callGossip(t, c)
	// Once the first has been taken, the listener is left with the second.
	(<-c.transport.NetTransport.StreamCh()).Close()
	c.Close()
	<-closed
}
