package fetchrpc

import (
	"errors"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestInsistOutwaitsAShortFreeze(t *testing.T) {
	inBubble(t, empty, func(t *testing.T, l *link) {
		time.AfterFunc(4*time.Second, l.freeze())
		if _, err := Insist(t.Context(), l.edge, l, get(), nil); err != nil {
			t.Error(err)
		}
	})
}

func TestABusyShieldGetsFiveSeconds(t *testing.T) {
	inBubble(t, func(req *object.Request) *object.Response {
		time.Sleep(6 * time.Second)
		return empty(req)
	}, func(t *testing.T, answering *link) {
		// One call hears nothing, while the heartbeats of another arrive.
		began, gaveUp := time.Now(), make(chan time.Duration, 1)
		silent := &call{pooledStream: &pooledStream{cancel: func(error) { gaveUp <- time.Since(began) }}}
		answering.Link().watchdog.watch(silent, usualTimeout)
		if _, err := Call(t.Context(), answering.edge, answering, get(), nil); err != nil {
			t.Error(err)
		}
		if after := <-gaveUp; after != 5*time.Second {
			t.Errorf("gave up after %v", after)
		}
	})
}

func TestFramesThatWereBufferedAreNoSignOfLife(t *testing.T) {
	inBubble(t, func(*object.Request) *object.Response {
		return &object.Response{Share: true, Copy: &object.Copy{Body: object.BodyOf(make([]byte, 1<<20))}}
	}, func(t *testing.T, l *link) {
		download, err := Call(t.Context(), l.edge, l, get(), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer download.Close()
		time.Sleep(time.Millisecond)
		defer l.freeze()()
		time.AfterFunc(time.Second/2, func() { _, _ = download.Stream.Read(make([]byte, 1<<20)) })
		began := time.Now()
		if _, err := Call(t.Context(), l.edge, l, get(), nil); !errors.Is(err, ErrSilent) || (time.Since(began)-time.Second).Abs() > tickInterval {
			t.Errorf("%v after %v", err, time.Since(began))
		}
	})
}
