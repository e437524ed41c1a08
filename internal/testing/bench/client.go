package main

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"time"
)

// replyTimeout turns a hung node into an error.
const replyTimeout = 30 * time.Second

// A client is one connection. Unlike http.Client it can pipeline, and it takes
// little of the CPU that it shares with the nodes.
type client struct {
	net.Conn
	replies *bufio.Reader
}

func dial(ctx context.Context, addr string) (*client, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	return newClient(conn), nil
}

func newClient(conn net.Conn) *client { return &client{conn, bufio.NewReader(conn)} }

// request returns a request for the site. Each field is a line, without its end.
func request(method, target string, fields ...string) string {
	lines := append([]string{method + " " + target + " HTTP/1.1", "Host: " + siteHost}, fields...)
	return strings.Join(lines, "\r\n") + "\r\n\r\n"
}

func (c *client) send(requests string) error {
	if err := c.SetDeadline(time.Now().Add(replyTimeout)); err != nil {
		return err
	}
	_, err := io.WriteString(c, requests)
	return err
}

func (c *client) receive() (status int, body []byte, err error) {
	resp, err := http.ReadResponse(c.replies, nil)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	body, err = io.ReadAll(resp.Body)
	return resp.StatusCode, body, err
}

func (c *client) exchange(request string) (status int, body []byte, err error) {
	if err := c.send(request); err != nil {
		return 0, nil, err
	}
	return c.receive()
}

// crowd opens so many connections to the first edge, and has each do something.
func (in *instance) crowd(ctx context.Context, n int, begin func(i int, c *client) error) (clients []*client, hangUp func(), err error) {
	return gather(n, begin, func(int) (*client, error) { return dial(ctx, in.addr) })
}

// gather opens and begins so many connections, 50 at a time. They need hangUp even after an error.
func gather[C io.Closer](n int, begin func(i int, c C) error, connect func(i int) (C, error)) (clients []C, hangUp func(), err error) {
	const atOnce = 50
	clients, opened := make([]C, n), make([]bool, n)
	err = together(atOnce, func(first int) (err error) {
		for i := first; i < n && err == nil; i += atOnce {
			if clients[i], err = connect(i); err == nil {
				opened[i], err = true, begin(i, clients[i])
			}
		}
		return err
	})
	return clients, func() {
		for i, c := range clients {
			if opened[i] {
				c.Close()
			}
		}
	}, err
}
