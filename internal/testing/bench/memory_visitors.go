package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"time"

	"golang.org/x/net/http2/hpack"
)

// A visitor is a connection of the memory phases, by HTTP/1.1 or by HTTP/2. It has one request at a time.
type visitor interface {
	net.Conn
	// open asks for the asset, and returns its body unread.
	open(a asset) (io.Reader, error)
	// beginUpload sends the head of a POST of the asset, and half of it.
	beginUpload(a asset) error
	// endUpload sends the other half, and fails unless the answer is a 200.
	endUpload(a asset) error
}

// smallWindow fits in a socket's buffer, so a reader that stops has closed its window and left the server nothing to write.
// One that stops with browserWindow fills the socket instead.
const smallWindow = 32 << 10

// visit connects to an edge as -http2 says. Like a browser, it goes on by HTTP/1.1 if the edge chooses that.
func (in *instance) visit(ctx context.Context, edge node, window uint32) (visitor, error) {
	if !in.memory.http2 {
		return dial(ctx, edge.listen)
	}
	c, err := dialTLS(ctx, edge.tls, sameTLS())
	if err != nil {
		return nil, err
	}
	if err = c.start(window); errors.Is(err, errNoHTTP2) {
		in.withoutHTTP2.Add(1)
		return newClient(c.Conn), nil
	}
	return c, err
}

// visitors is crowd for the memory phases. Over HTTP/2, half of them have each kind of window.
func (in *instance) visitors(ctx context.Context, n int, begin func(i int, v visitor) error) ([]visitor, func(), error) {
	return gather(n, begin, func(i int) (visitor, error) {
		// They go in pairs, since a phase may have two kinds of asset in turn.
		return in.visit(ctx, in.edges[0], []uint32{smallWindow, browserWindow}[i/2%2])
	})
}

// finish reads the rest of the asset.
func (a asset) finish(v visitor, body io.Reader) error {
	if err := v.SetDeadline(time.Now().Add(10 * replyTimeout)); err != nil {
		return err
	}
	return a.check(body)
}

func (a asset) fetch(v visitor) error {
	body, err := v.open(a)
	if err != nil {
		return err
	}
	return a.finish(v, body)
}

func (a asset) half(which int64) *io.SectionReader {
	return io.NewSectionReader(a, which*a.size/2, a.size/2)
}

func (c *client) open(a asset) (io.Reader, error) {
	if err := c.send(request(http.MethodGet, a.path())); err != nil {
		return nil, err
	}
	resp, err := http.ReadResponse(c.replies, nil) //nolint:bodyclose // it ends with the connection
	if err != nil {
		return nil, fmt.Errorf("%s: %w", a.name, err)
	}
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s, %s", a.name, resp.Status, resp.Header.Get("X-Debug-Original-Error"))
	}
	return resp.Body, nil
}

func (c *client) beginUpload(a asset) error {
	if err := c.send(request(http.MethodPost, a.path(), fmt.Sprint("Content-Length: ", a.size))); err != nil {
		return err
	}
	_, err := io.Copy(c, a.half(0))
	return err
}

func (c *client) endUpload(a asset) error {
	if _, err := io.Copy(c, a.half(1)); err != nil {
		return err
	}
	status, body, err := c.receive()
	if err == nil && status != http.StatusOK {
		err = fmt.Errorf("%s: %d %.100s", a.name, status, body)
	}
	return err
}

func (c *h2client) open(a asset) (io.Reader, error) {
	if err := c.request(http.MethodGet, a.path(), browserFields); err != nil {
		return nil, err
	}
	body := &h2body{client: c}
	return body, within(a.name, body.advance())
}

func (c *h2client) beginUpload(a asset) error {
	length := []hpack.HeaderField{{Name: "content-length", Value: strconv.FormatInt(a.size, 10)}}
	if err := c.request(http.MethodPost, a.path(), length); err != nil {
		return err
	}
	return within(a.name, cmp.Or(c.upload(a.half(0)), c.out.Flush()))
}

func (c *h2client) endUpload(a asset) error {
	err := c.upload(a.half(1))
	if err == nil {
		err = c.frames.WriteData(c.stream, true, nil)
	}
	if err == nil {
		_, err = io.Copy(io.Discard, &h2body{client: c})
	}
	return within(a.name, err)
}

// upload sends a part of the last stream's body, as fast as the server's windows allow.
func (c *h2client) upload(part *io.SectionReader) error {
	buffer := make([]byte, maxFrameSize)
	for left := part.Size(); left > 0; {
		room := min(left, c.sendable, c.streamSendable, maxFrameSize)
		if room <= 0 {
			if _, err := c.next(); err != nil {
				return fmt.Errorf("waiting with a window of %d on the stream and %d on the connection: %w", c.streamSendable, c.sendable, err)
			}
			continue
		}
		_, _ = part.Read(buffer[:room]) // an asset's only error is its end
		left, c.sendable, c.streamSendable = left-room, c.sendable-room, c.streamSendable-room
		if err := c.frames.WriteData(c.stream, false, buffer[:room]); err != nil {
			return err
		}
	}
	return nil
}

// An h2body is the response on a client's last stream. It widens the stream's window only as it is read.
type h2body struct {
	client *h2client
	piece         // what is left of the latest
	read   uint32 // since the window was last widened
}

// advance waits for the next piece, of which the first is the head.
func (b *h2body) advance() (err error) {
	c := b.client
	if b.read >= c.window/2 {
		err, b.read = c.frames.WriteWindowUpdate(c.stream, b.read), 0
	}
	for b.stream = 0; b.stream != c.stream && err == nil; {
		b.piece, err = c.next()
	}
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	b.read += uint32(len(b.data))
	return err
}

func (b *h2body) Read(p []byte) (int, error) {
	for len(b.data) == 0 {
		if b.last {
			return 0, io.EOF
		}
		if err := b.advance(); err != nil {
			return 0, err
		}
	}
	n := copy(p, b.data)
	b.data = b.data[n:]
	return n, nil
}
