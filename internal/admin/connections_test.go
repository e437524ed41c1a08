package admin

import (
	"net"
	"net/http"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

type closable struct {
	net.Conn
	closed bool
}

func (c *closable) Close() error {
	c.closed = true
	return nil
}

func TestANewConnectionDisplacesTheIdlestAndThenTheOldestRequest(t *testing.T) {
	full := memory.NewBudget(0)
	others := full.Charge(memory.Requests)
	others.Set(1 << 30)
	for limit, budget := range map[int]*memory.Budget{MaxConnections: memory.NewBudget(1 << 30), minConnections: full} {
		var server http.Server
		Limit(&server, MaxConnections, budget)
		var conns []*closable
		open := func() {
			conns = append(conns, new(closable))
			server.ConnState(conns[len(conns)-1], http.StateNew)
			server.ConnState(conns[len(conns)-1], http.StateActive)
		}
		for range limit {
			open()
		}
		server.ConnState(conns[7], http.StateIdle)
		server.ConnState(conns[3], http.StateIdle)
		for _, next := range []int{7, 3, 0, 1} {
			was := conns[next].closed
			if open(); was || !conns[next].closed {
				t.Errorf("with room for %d, connection %d did not go in its turn", limit, next)
			}
		}
		if used := budget.Used(memory.Connections); used != int64(limit)*connCost {
			t.Errorf("%d bytes are charged for %d", used, limit)
		}
		for _, c := range conns {
			server.ConnState(c, http.StateClosed)
		}
		if used := budget.Used(memory.Connections); used != 0 {
			t.Errorf("%d bytes are still charged", used)
		}
	}
}
