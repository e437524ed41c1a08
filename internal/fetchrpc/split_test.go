package fetchrpc

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

var largeHeader = object.Field("Long", strings.Repeat("a", 250<<10))

type trailing struct{ stream }

func (trailing) Trailer() object.Header { return largeHeader }

// largeHeads answers with a large head, and a body that is whole or else streams and has a large trailer.
func largeHeads(req *object.Request) *object.Response {
	resp := &object.Response{Copy: &object.Copy{Head: object.Head{Status: 200, Header: largeHeader}, Body: object.BodyOf([]byte("body"))}}
	if req.Target == "/stream" {
		resp.Stream = trailing{stream{strings.NewReader("body")}}
	}
	return resp
}

func TestLargeHeadsAndTrailersCrossOnOneStream(t *testing.T) {
	inBubble(t, largeHeads, func(t *testing.T, l *link) {
		for _, target := range []string{"/whole", "/stream", "/whole"} {
			resp := l.call(t, &object.Request{Method: "GET", Target: target})
			body := resp.Body()
			got, err := io.ReadAll(body)
			if resp.Copy.Header != largeHeader || string(got) != "body" || err != nil || (body.Trailer() == largeHeader) != (target == "/stream") {
				t.Errorf("%s: a header of %d bytes, the body %q, a trailer of %d, %v", target, len(resp.Copy.Header), got, len(body.Trailer()), err)
			}
			body.Close()
		}
		l.expectStreams(t, 1)
	})
}

func TestAnEdgeWithNoRoomForAHeadBlamesNoShield(t *testing.T) {
	inBubble(t, largeHeads, func(t *testing.T, l *link) {
		release := fill(l.edge, memory.Heads)
		if _, err := Call(t.Context(), l.edge, l, get(), nil); !errors.Is(err, memory.ErrExhausted) || l.avoided.Load() != 0 {
			t.Errorf("got %v, and the shield was avoided %d times", err, l.avoided.Load())
		}
		release()
		l.expectNothingCharged(t)
	})
}

func TestAnEdgeThatCannotJoinGetsAHeadWhole(t *testing.T) {
	inBubble(t, largeHeads, func(t *testing.T, l *link) {
		stream, err := l.client.Fetch(t.Context())
		if err != nil || stream.Send(&pb.FetchRequest{Request: &pb.Request{Method: []byte("GET")}}) != nil {
			t.Fatal("the call has failed:", err)
		}
		if frame, err := stream.Recv(); string(frame.GetResponse().GetHead().GetHeader()) != string(largeHeader) {
			t.Errorf("the first frame does not have the head: %v", err)
		}
	})
}
