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
	b := &pieces{next: c.nextPiece}
	b.add(frame.Piece)
	var body object.Stream = b
	// Only an upgrade may write: any other call's stream may pass to the next call.
	if req.Upgrade != "" {
		body = upgraded{b, c}
	}
	// The head stays in memory for as long as the body is open.
	return c.budget.ChargeWhileOpen(object.OnClose(body, c.end), memory.Fetches, headsSize(frame))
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

// upgraded is a body that is an object.Tunnel, for when it follows a 101.
type upgraded struct {
	*pieces
	call *call
}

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
