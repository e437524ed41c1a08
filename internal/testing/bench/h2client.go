package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// A browser's flow-control windows.
const (
	browserWindow    = 6 * mib // of a stream
	connectionWindow = 15 * mib
)

// These are HTTP/2's own, until a peer's settings say otherwise.
const (
	initialWindow = 65535
	initialTable  = 4096
	maxFrameSize  = 16 << 10
)

// An h2client is one HTTP/2 connection over TLS, for what h2load cannot send. Unlike http.Client it
// reads only when it is asked to, and takes little CPU. It is for one goroutine.
type h2client struct {
	*tls.Conn
	out     *bufio.Writer
	frames  *http2.Framer
	encoder *hpack.Encoder
	block   bytes.Buffer // the encoder's output
	stream  uint32       // the last that was opened
	window  uint32       // what the server may send ahead on a stream
	read    uint32       // bytes of bodies since the connection's window was last widened

	// What may still be sent, on the connection and on the last stream, and with what a new stream starts.
	sendable, streamSendable, serverWindow int64
}

// A flushingConn sends what is waiting whenever the input has run dry, so that requests share writes.
type flushingConn struct {
	net.Conn
	in  *bufio.Reader
	out *bufio.Writer // above TLS
}

func (c *flushingConn) Read(p []byte) (int, error) {
	if c.in.Buffered() == 0 {
		if err := c.out.Flush(); err != nil {
			return 0, err
		}
	}
	return c.in.Read(p)
}

// dialTLS offers both protocols, as a browser does. If the server chooses HTTP/2, start must follow.
func dialTLS(ctx context.Context, addr string, config *tls.Config) (*h2client, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	config = config.Clone()
	config.NextProtos = []string{"h2", "http/1.1"}
	below := &flushingConn{Conn: socket, in: bufio.NewReaderSize(socket, 32<<10)}
	conn := tls.Client(below, config)
	below.out = bufio.NewWriter(conn)
	if err := cmp.Or(conn.SetDeadline(time.Now().Add(replyTimeout)), conn.HandshakeContext(ctx)); err != nil {
		socket.Close()
		return nil, within("the TLS handshake", err)
	}
	return &h2client{Conn: conn, out: below.out}, nil
}

var errNoHTTP2 = errors.New("the server did not choose HTTP/2")

// start sends the preface, with a browser's settings but for the window.
func (c *h2client) start(window uint32) error {
	if c.ConnectionState().NegotiatedProtocol != "h2" {
		return errNoHTTP2
	}
	const tableSize = 64 << 10
	c.window, c.sendable, c.serverWindow = window, initialWindow, initialWindow
	c.encoder = hpack.NewEncoder(&c.block)
	c.frames = http2.NewFramer(c.out, c.Conn)
	c.frames.SetReuseFrames()
	c.frames.ReadMetaHeaders = hpack.NewDecoder(initialTable, nil)
	c.frames.ReadMetaHeaders.SetAllowedMaxDynamicTableSize(tableSize)
	_, err := c.out.WriteString(http2.ClientPreface)
	return cmp.Or(err,
		c.frames.WriteSettings(
			http2.Setting{ID: http2.SettingHeaderTableSize, Val: tableSize},
			http2.Setting{ID: http2.SettingEnablePush, Val: 0},
			http2.Setting{ID: http2.SettingInitialWindowSize, Val: window},
			http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: 256 << 10}),
		c.frames.WriteWindowUpdate(0, connectionWindow-initialWindow))
}

func dialHTTP2(ctx context.Context, addr string, config *tls.Config) (*h2client, error) {
	c, err := dialTLS(ctx, addr, config)
	if err != nil {
		return nil, err
	}
	if err := c.start(browserWindow); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// request opens the next stream. Only a POST has a body to follow.
func (c *h2client) request(method, path string, fields []hpack.HeaderField) error {
	c.block.Reset()
	pseudo := []hpack.HeaderField{
		{Name: ":method", Value: method}, {Name: ":authority", Value: siteHost}, {Name: ":scheme", Value: "https"},
		{Name: ":path", Value: path, Sensitive: true}, // browsers keep it out of the table
	}
	for _, list := range [][]hpack.HeaderField{pseudo, fields} {
		for _, field := range list {
			_ = c.encoder.WriteField(field) // a bytes.Buffer takes everything
		}
	}
	c.stream, c.streamSendable = (c.stream+1)|1, c.serverWindow
	return cmp.Or(c.SetDeadline(time.Now().Add(replyTimeout)), c.frames.WriteHeaders(http2.HeadersFrameParam{
		StreamID: c.stream, BlockFragment: c.block.Bytes(), EndHeaders: true, EndStream: method != http.MethodPost,
	}))
}

// A piece is what one frame has brought of a response. It is empty if the frame was about something else.
type piece struct {
	stream uint32
	data   []byte // valid until the next piece
	last   bool
}

// next reads a frame, and does what it asks for. Any status but 200 is an error.
func (c *h2client) next() (piece, error) {
	frame, err := c.frames.ReadFrame()
	if err != nil {
		return piece{}, err
	}
	switch f := frame.(type) {
	case *http2.MetaHeadersFrame:
		if status := f.PseudoValue("status"); status != "200" {
			if i := slices.IndexFunc(f.Fields, func(h hpack.HeaderField) bool { return h.Name == "x-debug-original-error" }); i >= 0 {
				status += ", " + f.Fields[i].Value
			}
			return piece{}, fmt.Errorf("status %s; want 200", status)
		}
		return piece{stream: f.StreamID, last: f.StreamEnded()}, nil
	case *http2.DataFrame:
		if c.read += f.Length; c.read >= connectionWindow/2 {
			err, c.read = c.frames.WriteWindowUpdate(0, c.read), 0
		}
		return piece{f.StreamID, f.Data(), f.StreamEnded()}, err
	case *http2.WindowUpdateFrame:
		switch f.StreamID {
		case 0:
			c.sendable += int64(f.Increment)
		case c.stream:
			c.streamSendable += int64(f.Increment)
		}
	case *http2.SettingsFrame:
		if window, ok := f.Value(http2.SettingInitialWindowSize); ok {
			c.streamSendable += int64(window) - c.serverWindow
			c.serverWindow = int64(window)
		}
		if !f.IsAck() {
			err = c.frames.WriteSettingsAck()
		}
	case *http2.PingFrame:
		err = c.frames.WritePing(true, f.Data)
	case *http2.RSTStreamFrame:
		err = fmt.Errorf("the server reset a stream: %v", f.ErrCode)
	case *http2.GoAwayFrame:
		if f.LastStreamID < c.stream || f.ErrCode != http2.ErrCodeNo {
			err = fmt.Errorf("the server sent GOAWAY: %v", f.ErrCode)
		}
	}
	return piece{}, err
}

// A query is a GET, and the body that it must get. That is less than a stream's window.
type query struct {
	path   string
	fields []hpack.HeaderField
	body   []byte
}

// ask sends queries, so many at once, until there are no more. It returns the time that each took.
func (c *h2client) ask(streams int, more func() (query, bool)) (times []time.Duration, err error) {
	type pending struct {
		query // with the rest of its body
		began time.Time
	}
	open := map[uint32]*pending{}
	for {
		for len(open) < streams {
			q, ok := more()
			if !ok {
				break
			}
			if err := c.request(http.MethodGet, q.path, q.fields); err != nil {
				return nil, err
			}
			open[c.stream] = &pending{q, time.Now()}
		}
		if len(open) == 0 {
			return times, nil
		}
		p, err := c.next()
		if err != nil {
			return nil, err
		}
		if q := open[p.stream]; q != nil {
			var ok bool
			if q.body, ok = bytes.CutPrefix(q.body, p.data); !ok || p.last && len(q.body) > 0 {
				return nil, fmt.Errorf("GET %s: the body is not the origin's", q.path)
			}
			if p.last {
				times = append(times, time.Since(q.began))
				delete(open, p.stream)
			}
		}
	}
}

// each returns the queries one by one, for ask.
func each(queries ...query) func() (query, bool) {
	return func() (q query, ok bool) {
		if ok = len(queries) > 0; ok {
			q, queries = queries[0], queries[1:]
		}
		return q, ok
	}
}
