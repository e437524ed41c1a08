package e2e

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"time"
)

// connection is a client's. It is closed when the context that it was made with ends.
type connection struct {
	net.Conn
	reader *bufio.Reader
	gates  *gates
}

func (w *world) dial(ctx context.Context, address string) (*connection, error) {
	conn, err := (&net.Dialer{Timeout: patience}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	return &connection{Conn: conn, reader: bufio.NewReader(conn), gates: &w.gates}, nil
}

// exchange sends a request while it reads the response into m. If hold names a gate, the body is left unread until that opens.
func (c *connection) exchange(ctx context.Context, method string, request []part, hold string, m *message) {
	ctx, cancel := context.WithCancel(ctx)
	continued := make(chan struct{})
	var sending sync.WaitGroup
	sending.Go(func() {
		// A request that could not be sent shows in its response.
		_ = (&writer{conn: c.Conn, gates: c.gates, continued: continued}).write(ctx, request)
	})

	err := m.readHead(c.reader, sync.OnceFunc(func() { close(continued) }))
	if err == nil && hold != "" {
		err = c.gates.pass(ctx, hold)
	}
	if err == nil && !bodiless(method, m.word(1)) {
		err = m.readBody(c.reader)
	}
	cancel()
	// The response may have come before all of the request was taken. These fail only on a closed connection.
	_ = c.SetWriteDeadline(time.Now())
	sending.Wait()
	_ = c.SetWriteDeadline(time.Time{})
	m.end(err)
}

// cmdSend writes bytes, and reads responses until the node closes the connection.
func (w *world) cmdSend(args []string) error {
	w.need(len(args) >= 2, "send NODE BYTES...")
	ctx, cancel := context.WithTimeout(w.ctx, patience)
	defer cancel()
	c, err := w.dial(ctx, w.endpoint(args[0]))
	if err != nil {
		return err
	}
	data := expand(strings.Join(args[1:], ""), 0, nil)
	_, _ = io.WriteString(c, data) // a node that refuses need not read it all

	for w.current = nil; ; {
		if _, err := c.reader.Peek(1); err != nil {
			if ctx.Err() != nil {
				return errors.New("the node has not closed the connection")
			}
			return nil
		}
		m := &message{number: len(w.current) + 1}
		c.exchange(ctx, "", nil, "", m)
		w.current = append(w.current, m)
	}
}
