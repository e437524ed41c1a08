package e2e

import (
	"context"
	"errors"
	"flag"
	"slices"
	"strings"
	"sync"
	"time"
)

const defaultHost = "example.test"

// crowd is the clients of one request command. Most crowds are of one.
type crowd struct {
	method  string
	request []part
	// addresses are taken in turn.
	addresses []string
	size      int
	every     time.Duration
	hold      string

	hangup context.CancelFunc
	// enough ends the repeating, and done is closed when the last response has ended.
	enough, done chan struct{}

	mu        sync.Mutex
	responses []*message
}

func method(name string) command {
	return func(w *world, args []string) error { return w.cmdRequest(append([]string{name}, args...)) }
}

func (w *world) cmdRequest(args []string) error {
	const usage = "request METHOD [-n CLIENTS] [-every DURATION] [-hold GATE] [-on CONNECTION] NODE[,NODE...] TARGET [PART...] [&NAME]"
	w.need(len(args) >= 3, usage)
	c := &crowd{method: args[0], enough: make(chan struct{}), done: make(chan struct{})}
	name, background := strings.CutPrefix(args[len(args)-1], "&")
	if background {
		args = args[:len(args)-1]
	}
	var kept string
	args = w.options(args[1:], func(f *flag.FlagSet) {
		f.IntVar(&c.size, "n", 1, "")
		f.DurationVar(&c.every, "every", 0, "")
		f.StringVar(&c.hold, "hold", "", "")
		f.StringVar(&kept, "on", "", "")
	})
	w.need(len(args) >= 2 && (kept == "" || c.size == 1 && c.every == 0), usage)
	nodes := strings.Split(args[0], ",")
	for _, node := range nodes {
		c.addresses = append(c.addresses, w.endpoint(node))
	}
	c.request = []part{{"line", c.method + " " + args[1] + " HTTP/1.1"}}
	if !slices.ContainsFunc(args[2:], func(arg string) bool { return strings.HasPrefix(arg, "Host:") }) {
		c.request = append(c.request, part{"field", "Host: " + defaultHost})
	}
	c.request = append(c.request, w.parseParts(args[2:])...)

	if !background {
		defer w.collect(c)
		return w.release(c, kept)
	}
	w.crowds[name] = c
	if p := w.processes[args[0]]; strings.HasSuffix(args[0], ".admin") || p != nil && (p.frozen || p.role == "") {
		return w.release(c, kept) // nothing will count these
	}
	const requests = "client_requests_total"
	want := w.metric(nodes, requests) + float64(c.size)
	if err := w.release(c, kept); err != nil {
		return err
	}
	return poll(func() error {
		if w.metric(nodes, requests) < want {
			return errors.New("the nodes have not read every request")
		}
		return nil
	})
}

// endpoint returns the address of a name. An address on loopback stands for itself.
func (w *world) endpoint(name string) string {
	if strings.HasPrefix(name, "127.0.0.1:") {
		return name
	}
	if w.ports.named[name] == "" {
		w.ts.Fatalf("no address is called %q", name)
	}
	return w.address(name)
}

// release sets the clients going. They connect one by one, so as not to overflow a listener's backlog.
func (w *world) release(c *crowd, kept string) (err error) {
	ctx, cancel := context.WithCancel(w.ctx)
	c.hangup = cancel
	var clients sync.WaitGroup
	defer w.running.Go(func() {
		clients.Wait()
		cancel()
		close(c.done)
	})

	if kept != "" && w.kept[kept] == nil {
		if w.kept[kept], err = w.dial(w.ctx, c.addresses[0]); err != nil {
			return err
		}
	}
	for i := range c.size {
		conn := w.kept[kept]
		if conn == nil {
			if conn, err = w.dial(ctx, c.addresses[i%len(c.addresses)]); err != nil {
				return err
			}
		}
		m := c.next()
		clients.Go(func() { c.visit(ctx, conn, m) })
	}
	return nil
}

func (c *crowd) next() *message {
	c.mu.Lock()
	defer c.mu.Unlock()
	m := &message{number: len(c.responses) + 1}
	c.responses = append(c.responses, m)
	return m
}

// visit is one client: a request, and with -every, more on the same connection.
func (c *crowd) visit(ctx context.Context, conn *connection, m *message) {
	for ; ; m = c.next() {
		conn.exchange(ctx, c.method, expandParts(c.request, m.number, nil), c.hold, m)
		if c.every == 0 || m.err != nil {
			return
		}
		select {
		case <-time.After(c.every):
		case <-c.enough:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (w *world) peek(c *crowd) {
	c.mu.Lock()
	defer c.mu.Unlock()
	w.current = slices.Clone(c.responses)
}

func (w *world) collect(c *crowd) {
	close(c.enough)
	select {
	case <-c.done:
		w.peek(c)
	case <-time.After(patience):
		w.ts.Fatalf("not every response has ended after %v", patience)
	}
}

func (w *world) crowd(args []string, usage string) *crowd {
	w.need(len(args) == 1 && w.crowds[args[0]] != nil, usage+" NAME, after a request that ends in &NAME")
	return w.crowds[args[0]]
}

func (w *world) cmdPeek(args []string) error {
	w.peek(w.crowd(args, "peek"))
	return nil
}

func (w *world) cmdCollect(args []string) error {
	c := w.crowd(args, "collect")
	delete(w.crowds, args[0])
	w.collect(c)
	return nil
}

func (w *world) cmdHangup(args []string) error {
	w.crowd(args, "hangup").hangup()
	return w.cmdCollect(args)
}
