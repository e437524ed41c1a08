package e2e

import (
	"bufio"
	"context"
	"crypto/tls"
	"flag"
	"io"
	"net"
	"sync"
)

const defaultOrigin = "origin"

// origin is a scripted server. What it answers and has seen is in the journal, which outlasts its going down.
type origin struct {
	name    string
	journal *journal
	gates   *gates
	tls     *tls.Config
	mute    bool

	stop    context.CancelFunc
	running sync.WaitGroup
}

func (w *world) cmdOrigin(args []string) error {
	o := &origin{journal: &w.journal, gates: &w.gates}
	args = w.options(args, func(f *flag.FlagSet) { f.StringVar(&o.name, "at", defaultOrigin, "") })
	const usage = "origin [-at NAME] up|down|mute|tls"
	w.need(len(args) == 1, usage)
	if old := w.origins[o.name]; old != nil {
		old.stop()
		old.running.Wait()
		awaitForks()
	}
	switch args[0] {
	case "down":
		return nil
	case "mute":
		o.mute = true
	case "tls":
		o.tls = w.privateTLS(o.name)
	default:
		w.need(args[0] == "up", usage)
	}

	listener, err := net.Listen("tcp", w.address(o.name))
	w.ts.Check(err)
	var ctx context.Context
	ctx, o.stop = context.WithCancel(w.ctx)
	o.running.Go(func() {
		<-ctx.Done()
		listener.Close()
	})
	o.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			o.running.Go(func() { o.serve(ctx, conn) })
		}
	})
	w.origins[o.name] = o
	w.running.Go(o.running.Wait)
	return nil
}

func (o *origin) serve(ctx context.Context, tcp net.Conn) {
	defer tcp.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { tcp.Close() })
	if o.mute {
		_, _ = io.Copy(io.Discard, tcp) // until either side closes
		return
	}
	conn := tcp
	if o.tls != nil {
		conn = tls.Server(tcp, o.tls)
	}
	for r := bufio.NewReader(conn); ; {
		// Anything but a method, such as a TLS handshake, is hung up on.
		if first, err := r.Peek(1); err != nil || first[0] < 'A' || first[0] > 'Z' {
			return
		}
		f := &fetch{origin: o.name, peer: tcp.RemoteAddr().String()}
		if f.readHead(r, func() {}) != nil {
			return
		}
		parts := o.journal.record(f)
		var watching sync.WaitGroup
		err := o.answer(ctx, f, parts, conn, r, &watching)
		f.answered.Store(true)
		if err != nil {
			tcp.Close()
		}
		watching.Wait()
		if err != nil {
			return
		}
	}
}

// answer reads the body and plays the reply. It leaves a goroutine in watching that waits for the connection's next byte.
func (o *origin) answer(ctx context.Context, f *fetch, parts []part, conn net.Conn, r *bufio.Reader, watching *sync.WaitGroup) error {
	err := f.readBody(r)
	if f.end(err); err != nil {
		return err
	}
	if hasPart(parts, "websocket") {
		return echoWebSocket(ctx, &f.message, conn, r)
	}
	// A reply that waits at a gate ends when the shield hangs up.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watching.Go(func() {
		if _, err := r.Peek(1); err != nil {
			cancel()
		}
	})
	return (&writer{conn: conn, gates: o.gates, method: f.word(0)}).write(ctx, replyTo(&f.message, parts))
}
