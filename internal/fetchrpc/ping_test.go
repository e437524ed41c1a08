package fetchrpc

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// late is a body that ends after a minute of silence.
type late struct{}

func (late) Read([]byte) (int, error) {
	time.Sleep(time.Minute)
	return 0, io.EOF
}

// monitored has the calls that have pingTimeout. Each takes a minute, unless it fails with its error.
var monitored = map[error]*object.Request{ErrCommitted: post(strings.NewReader("")), object.ErrInterrupted: get()}

func serveLate(req *object.Request) *object.Response {
	if req.Method == "POST" {
		time.Sleep(time.Minute)
		return empty(req)
	}
	return &object.Response{Copy: new(object.Copy), Stream: stream{late{}}}
}

func readAll(t *testing.T, l *link, req *object.Request) error {
	resp, err := Call(t.Context(), l.edge, l, req, nil)
	if err == nil {
		defer resp.Close()
		_, err = io.ReadAll(resp.Body())
	}
	return err
}

func TestAFrozenShieldEndsAPOSTAndAPrivateBodyInAboutASecond(t *testing.T) {
	for want, req := range monitored {
		inBubble(t, serveLate, func(t *testing.T, l *link) {
			const frozenAt = 10*time.Second + heartbeatInterval/2
			time.AfterFunc(frozenAt, func() { time.AfterFunc(time.Minute/2, l.freeze()) })
			began := time.Now()
			err := readAll(t, l, req)
			after := time.Since(began) - frozenAt
			if !errors.Is(err, want) || !errors.Is(err, ErrSilent) || after < time.Second || after > time.Second+2*heartbeatInterval || l.avoided.Load() != 1 {
				t.Errorf("%s: %v after %v", req.Method, err, after)
			}
			time.Sleep(time.Minute)
		})
	}
}

func TestAShieldThatPausesCostsNoPOSTAndNoPrivateBody(t *testing.T) {
	for _, req := range monitored {
		inBubble(t, serveLate, func(t *testing.T, l *link) {
			for i := range 20 {
				time.AfterFunc(time.Duration(i+1)*1130*time.Millisecond, func() { time.AfterFunc(950*time.Millisecond, l.freeze()) })
			}
			if err := readAll(t, l, req); err != nil || l.served.Load() != 1 {
				t.Errorf("%s: %v, served %d times", req.Method, err, l.served.Load())
			}
		})
	}
}

func TestAPrivateBodyThatNobodyWaitsForOutlastsAFreeze(t *testing.T) {
	inBubble(t, serveLate, func(t *testing.T, l *link) {
		resp, err := Call(t.Context(), l.edge, l, get(), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Close()
		time.AfterFunc(4*time.Second, l.freeze())
		time.Sleep(5 * time.Second)
		if _, err := io.ReadAll(resp.Stream); err != nil {
			t.Error(err)
		}
	})
}
