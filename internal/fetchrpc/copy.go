package fetchrpc

import (
	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// EncodeCopy returns a stored copy as it travels between shields, without its key, its variant and its body.
func EncodeCopy(c *object.Copy, now object.Instant) *pb.Response {
	return encodeResponse(&object.Response{Copy: c, Stale: c.Tagged, Hits: c.Hits.Count()}, now)
}

// DecodeCopy is the reverse of EncodeCopy.
func DecodeCopy(m *pb.Response, now object.Instant) *object.Copy {
	c := decodeCopy(m, now)
	c.Tagged = m.Stale
	return c
}

// SendBody hands a body to send, piece by piece.
func SendBody(body object.Stream, send func(*pb.Piece) error) error {
	return http1.Pump(body, func(data []byte, last bool, trailer object.Header) error {
		return send(newPiece(data, last, trailer))
	})
}

// ReceiveBody returns the body whose pieces next returns.
func ReceiveBody(next func() (*pb.Piece, error)) object.Stream { return &pieces{next: next} }
