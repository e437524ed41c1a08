package fetchrpc

import (
	"errors"
	"io"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

type buggy struct{ stream }

func (buggy) Read([]byte) (int, error) { panic("a bug") }

func TestAPanicOnTheShieldIsAnAnswer(t *testing.T) {
	inBubble(t, func(*object.Request) *object.Response { panic("a bug") }, func(t *testing.T, l *link) {
		before := panics.Count()
		resp, err := Call(t.Context(), l.edge, l, get(), nil)
		if err != nil || !resp.Failed() || resp.Share || resp.Store || resp.Copy.Status != 503 {
			t.Fatalf("%+v, %v", resp, err)
		}
		if n := panics.Count() - before; n != 1 || l.avoided.Load() != 0 {
			t.Errorf("counted %d, avoided %d", n, l.avoided.Load())
		}
	})
}

// Such a call runs outside gRPC's goroutine, and so outside its interceptor.
func TestAPanicInALaterCallOfAStreamEndsTheStream(t *testing.T) {
	inBubble(t, func(req *object.Request) *object.Response {
		if req.Target == "" {
			return &object.Response{Copy: new(object.Copy), Stream: buggy{}}
		}
		return echo(req)
	}, func(t *testing.T, l *link) {
		l.expectEcho(t, "/a", 1)
		resp := l.call(t, get())
		if _, err := io.ReadAll(resp.Stream); !errors.Is(err, object.ErrInterrupted) {
			t.Error(err)
		}
		resp.Close()
		l.expectNothingCharged(t)
	})
}

func TestAPanicInAnUploadEndsItsCall(t *testing.T) {
	read := make(chan error, 1)
	inBubble(t, func(req *object.Request) *object.Response {
		_, err := io.ReadAll(req.Body)
		read <- err
		return &object.Response{Copy: new(object.Copy)}
	}, func(t *testing.T, l *link) {
		_, err := Call(t.Context(), l.edge, l, post(buggy{}), nil)
		if !errors.Is(err, ErrUpload) || !errors.Is(err, panics.Err) || l.avoided.Load() != 0 {
			t.Errorf("%v, avoided %d", err, l.avoided.Load())
		}
	})
	if len(read) > 0 && <-read == nil {
		t.Error("the shield took the body for whole")
	}
}

// buggyTunnel panics at the first write, and ends when it is closed.
type buggyTunnel struct{ *io.PipeReader }

func (buggyTunnel) Write([]byte) (int, error) { panic("a bug") }
func (buggyTunnel) CloseWrite() error         { return nil }
func (buggyTunnel) Trailer() object.Header    { return "" }

func TestAPanicInATunnelEndsIt(t *testing.T) {
	inBubble(t, func(*object.Request) *object.Response {
		r, _ := io.Pipe()
		return &object.Response{Copy: &object.Copy{Head: object.Head{Status: 101}}, Stream: buggyTunnel{r}}
	}, func(t *testing.T, l *link) {
		resp, err := Call(t.Context(), l.edge, l, &object.Request{Method: "GET", Upgrade: "echo"}, nil)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Close()
		_, _ = resp.Stream.(object.Tunnel).Write([]byte("ping"))
		if _, err := io.ReadAll(resp.Stream); err == nil {
			t.Error("the tunnel ended as if all were well")
		}
	})
}
