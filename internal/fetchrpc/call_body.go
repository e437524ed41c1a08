package fetchrpc

import (
	"errors"
	"fmt"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// hasHeartbeats reports whether heartbeats go on through the body. Only a shared one can be resumed at another shield.
func hasHeartbeats(resp *object.Response) bool { return resp.Share }

// openBody returns the body that begins in the frame with the response's head.
func (c *call) openBody(req *object.Request, resp *object.Response, frame *pb.FetchResponse) object.Stream {
	switch {
	case resp.Copy.Status == 101 || freshness.IsEventStream(resp.Copy.Header):
		// These cannot move to another shield, so ending them early gains nothing. The connection's keepalive ends them.
		c.link.watchdog.forget(c)
	case !hasHeartbeats(resp):
		c.link.watchdog.usePings(c)
	}
	b := &body{pieces: pieces{next: c.nextPiece}, call: c, head: c.budget.Charge(memory.Fetches)}
	b.head.Set(headsSize(frame))
	b.add(frame.Piece)
	// Only an upgrade may write: any other call's stream may pass to the next call.
	if req.Upgrade != "" {
		return upgraded{b}
	}
	return b
}

func (c *call) nextPiece() (*pb.Piece, error) {
	frame, err := c.receive()
	switch status.Code(err) {
	case codes.OK:
		return frame.Piece, nil
	case codes.DataLoss:
		return nil, errors.New(status.Convert(err).Message())
	case codes.Aborted:
		return nil, fmt.Errorf("%w: %s", object.ErrInterrupted, status.Convert(err).Message())
	default:
		return nil, fmt.Errorf("%w: %w", object.ErrInterrupted, c.fail(err))
	}
}

// body is a response's body on its way.
type body struct {
	pieces
	call *call
	// head is for the response's head, which stays in memory for as long.
	head memory.Charge
}

func (b *body) Close() error {
	b.head.Release()
	b.call.end()
	return nil
}

// upgraded is a body that is an object.Tunnel, for when it follows a 101.
type upgraded struct{ *body }

func (b upgraded) Write(p []byte) (n int, err error) {
	for data := range slices.Chunk(p, http1.PieceSize) {
		if err := b.call.send(data, false, ""); err != nil {
			return n, err
		}
		n += len(data)
	}
	return n, nil
}

func (b upgraded) CloseWrite() error { return b.call.send(nil, true, "") }
