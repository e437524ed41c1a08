package origin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func slotsInCap(p *Pool) int { return p.members[0].connLimit.limiter.count(capped) }

func descriptors(n int) func() int { return func() int { return n } }

// crowd asks a connLimit for n slots at once, with each request's number in place of a # in the target.
// It returns the slots as they are granted.
func crowd(t *testing.T, g *connLimit, n int, target string) chan *slot {
	granted := make(chan *slot, n)
	for i := range n {
		go func() {
			req := &object.Request{Host: "site", Target: strings.ReplaceAll(target, "#", fmt.Sprint(i))}
			if s, err := g.acquire(t.Context(), req, long); err == nil {
				granted <- s
			}
		}()
	}
	synctest.Wait()
	return granted
}

func TestHungURLsLeaveConnectionsForOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := &connLimit{limiter: new(Limiter), max: 1024}
		for _, step := range []struct {
			target string
			want   int
		}{{"/index?hung", 768}, {"/index?page=#", 128}, {"/hung-too", 32}, {"/page/#", 96}} {
			if got := len(crowd(t, g, 1000, step.target)); got != step.want {
				t.Errorf("%s got %d connections, want %d", step.target, got, step.want)
			}
		}
	})
}

func TestHungDirectoriesLeaveConnectionsAndQueueForOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := &connLimit{limiter: new(Limiter), max: 1024}
		products := crowd(t, g, 2*maxQueue, "/product/#")
		if len(products) != 960 || g.queue.Len() != maxQueuePerDirectory {
			t.Errorf("the directory has %d connections, and %d requests in the queue", len(products), g.queue.Len())
		}
		if reviews, about := crowd(t, g, 100, "/reviews/#"), crowd(t, g, 10, "/about"); len(reviews) != 32 || len(about) != 10 {
			t.Errorf("a second directory has %d connections, and a page %d", len(reviews), len(about))
		}
		(<-products).release()
		if synctest.Wait(); len(products) != 960 {
			t.Errorf("after a release the directory has %d connections", len(products))
		}
	})
}

func TestAFreedConnectionSkipsAURLThatHasItsShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := &connLimit{limiter: new(Limiter), max: 4}
		hung, pages := crowd(t, g, 10, "/hung"), crowd(t, g, 10, "/page/#")
		for range 10 {
			(<-pages).release()
		}
		if synctest.Wait(); len(hung) != 3 {
			t.Errorf("the hung URL has %d connections", len(hung))
		}
		for range 10 {
			(<-hung).release()
		}
		if open, _ := g.limiter.Connections(); open != 0 || len(g.shares.allowed)+len(g.limiter.contended) != 0 || g.shares.extra != [groups]int{} {
			t.Errorf("%d are still open, with shares %+v", open, g.shares)
		}
	})
}

func TestQueueIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, start := &connLimit{limiter: new(Limiter), max: 1}, time.Now()
		if crowd(t, g, maxQueue, "/hung"); g.queue.Len() != maxQueuePerPath {
			t.Errorf("%d requests for one path are queued", g.queue.Len())
		}
		crowd(t, g, maxQueue-maxQueuePerPath-1, "/page/#")
		waited := make(chan *Error)
		go func() {
			_, err := g.acquire(t.Context(), request("GET"), long)
			waited <- err
		}()
		synctest.Wait()
		if _, err := g.acquire(t.Context(), request("GET"), long); err == nil || err.Kind != QueueFull || time.Since(start) != 0 {
			t.Errorf("past the queue: %v after %v", err, time.Since(start))
		}
		if err := <-waited; err == nil || err.Kind != QueueFull || time.Since(start) != long {
			t.Errorf("in the queue: %v after %v", err, time.Since(start))
		}
		if synctest.Wait(); g.queue.Len() != 0 {
			t.Errorf("%d are still queued", g.queue.Len())
		}
	})
}

func TestOriginsShareTheDescriptors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &Limiter{Descriptors: descriptors(64)}
		hung := crowd(t, &connLimit{limiter: l, max: 1024}, 100, "/#")
		// A cap of VCL's refuses at once, but a request within it waits for a descriptor.
		other := crowd(t, &connLimit{limiter: l, max: 1024, strict: true}, 100, "/#")
		if len(hung) != 56 || len(other) != 7 {
			t.Errorf("the origins have %d and %d connections", len(hung), len(other))
		}
		for range 100 {
			(<-other).release()
			if open, _ := l.Connections(); open > 64 {
				t.Fatalf("%d are open", open)
			}
		}
	})
}

func TestIdleConnectionsGiveWayToAnotherOrigin(t *testing.T) {
	registry := &Registry{Limiter: Limiter{Descriptors: descriptors(1)}}
	a, b := pool(t, Config{Registry: registry}, serve(t, numbered)), pool(t, Config{Registry: registry}, serve(t, numbered))
	expect(t, a, "GET", "1", "1")
	expect(t, b, "GET", "1")
	expect(t, a, "GET", "2")
}

// byPath serves a small page at /, and elsewhere the start of a response that goes on for as long as it is open.
func byPath(start string) func(*peer) {
	return func(p *peer) {
		for head := p.head(); head != ""; head = p.head() {
			if !strings.HasPrefix(head, "GET / ") {
				p.send(start)
				p.hang()
			}
			p.send(sized("page"))
		}
	}
}

func requestFor(target string) *object.Request {
	return &object.Request{Method: "GET", Host: "site", Target: target}
}

func TestSlowDownloadsLeaveTheCap(t *testing.T) {
	p := pool(t, Config{MaxConnections: 1}, serve(t, always(sized(big))))
	slow := mustDo(t, p, request("GET"))
	expect(t, p, "GET", Kind(big))
	if got := read(slow, nil); got != big {
		t.Errorf("the slow client got %.80q", got)
	}
	if open, _ := p.members[0].connLimit.limiter.Connections(); open != 1 {
		t.Errorf("%d connections are kept", open)
	}
}

func TestASlowOriginStaysInTheCap(t *testing.T) {
	p := pool(t, Config{MaxConnections: 1}, serve(t, byPath(chunked)))
	go read(mustDo(t, p, requestFor("/slow")), nil)
	if got := read(p.DoWithin(t.Context(), request("GET"), Timeouts{FirstByte: 2 * slowClient})); got != string(QueueFull) {
		t.Errorf("got %q", got)
	}
}

// stalledUpload says when it is read, and then has nothing until its context ends.
type stalledUpload struct {
	object.Stream
	ctx     context.Context
	reading chan struct{}
}

func (b stalledUpload) Read([]byte) (int, error) {
	close(b.reading)
	<-b.ctx.Done()
	return 0, io.ErrUnexpectedEOF
}

func TestSlowUploadsLeaveTheCap(t *testing.T) {
	p := pool(t, Config{MaxConnections: 1}, serve(t, byPath("")))
	body := stalledUpload{ctx: t.Context(), reading: make(chan struct{})}
	go func() {
		read(p.Do(t.Context(), &object.Request{Method: "POST", Host: "site", Target: "/", Length: 4, Body: body}))
	}()
	<-body.reading
	expect(t, p, "GET", "page")
}

func TestSlowDownloadsBeyondTheirShareAreInterrupted(t *testing.T) {
	registry := &Registry{Limiter: Limiter{Descriptors: descriptors(4)}}
	p := pool(t, Config{MaxConnections: 1, Registry: registry}, serve(t, byPath(chunked)))
	mustDo(t, p, requestFor("/1"))
	mustDo(t, p, requestFor("/2"))
	newest := mustDo(t, p, requestFor("/3"))
	expect(t, p, "GET", "page")
	if _, err := io.ReadAll(newest.Stream); !errors.Is(err, object.ErrInterrupted) || registry.Limiter.count(paced) != 2 {
		t.Errorf("%v, and %d go on", err, registry.Limiter.count(paced))
	}
}

func TestStreamsGetHalfOfTheDescriptors(t *testing.T) {
	for upgrade, start := range map[string]string{
		"":          ok + "Content-Type: text/event-stream\r\n\r\n",
		"websocket": "HTTP/1.1 101 OK\r\nUpgrade: websocket\r\n\r\n",
	} {
		registry := &Registry{Limiter: Limiter{Descriptors: descriptors(4)}}
		p, req := pool(t, Config{Registry: registry}, serve(t, byPath(start))), requestFor("/stream")
		req.Upgrade = upgrade
		first := mustDo(t, p, req)
		mustDo(t, p, req)
		if _, err := p.Do(t.Context(), req); !errors.Is(err, errTooManyStreams) {
			t.Errorf("the third stream: %v", err)
		}
		expect(t, p, "GET", "page")
		first.Close()
		mustDo(t, p, req)
	}
}
