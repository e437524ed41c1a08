package e2e

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/coder/websocket"
)

// hijacked lets the websocket package answer on an origin's own connection.
type hijacked struct {
	*httptest.ResponseRecorder
	conn   net.Conn
	reader *bufio.Reader
}

func (h hijacked) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	var head bytes.Buffer
	fmt.Fprintf(&head, "HTTP/1.1 %d %s\r\n", h.Code, http.StatusText(h.Code))
	_ = h.Header().Write(&head) // a buffer cannot fail
	_, err := h.conn.Write(append(head.Bytes(), "\r\n"...))
	return h.conn, bufio.NewReadWriter(h.reader, bufio.NewWriter(h.conn)), err
}

// echoWebSocket accepts the upgrade and sends each message back, until the connection ends.
func echoWebSocket(ctx context.Context, m *message, conn net.Conn, r *bufio.Reader) error {
	head := m.line + "\r\n" + strings.Join(m.fields, "\r\n") + "\r\n\r\n"
	req, err := http.ReadRequest(bufio.NewReader(strings.NewReader(head)))
	if err != nil {
		return err
	}
	socket, err := websocket.Accept(hijacked{httptest.NewRecorder(), conn, r}, req, nil)
	if err != nil {
		return err
	}
	defer socket.CloseNow() //nolint:errcheck // the connection has ended by then
	socket.SetReadLimit(-1)
	for {
		kind, data, err := socket.Read(ctx)
		if err == nil {
			err = socket.Write(ctx, kind, data)
		}
		if err != nil {
			return err
		}
	}
}

// cmdWebSocket sends each message once the one before has come back, and then closes properly.
func (w *world) cmdWebSocket(args []string) error {
	w.need(len(args) >= 3, "websocket NODE TARGET MESSAGE...")
	ctx, cancel := context.WithTimeout(w.ctx, patience)
	defer cancel()
	//nolint:bodyclose // the socket owns the body
	socket, _, err := websocket.Dial(ctx, "ws://"+w.endpoint(args[0])+args[1], &websocket.DialOptions{Host: defaultHost})
	if err != nil {
		return err
	}
	defer socket.CloseNow() //nolint:errcheck // Close has the result
	socket.SetReadLimit(-1)
	for _, arg := range args[2:] {
		sent := []byte(expand(arg, 0, nil))
		if err := socket.Write(ctx, websocket.MessageBinary, sent); err != nil {
			return err
		}
		if _, echoed, err := socket.Read(ctx); err != nil || !bytes.Equal(echoed, sent) {
			return errors.Join(fmt.Errorf("sent %.40q and got %.40q", sent, echoed), err)
		}
	}
	return socket.Close(websocket.StatusNormalClosure, "")
}
