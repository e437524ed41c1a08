package fetchrpc

import (
	"errors"
	"io"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

func newPiece(data []byte, last bool, trailer object.Header) *pb.Piece {
	return &pb.Piece{Data: data, Last: last, Trailer: []byte(trailer)}
}

// SendBody hands a body to send, piece by piece.
func SendBody(body object.Stream, send func(*pb.Piece) error) error {
	return http1.Pump(body, func(data []byte, last bool, trailer object.Header) error {
		return send(newPiece(data, last, trailer))
	})
}

// ReceiveBody returns the body whose pieces next returns.
func ReceiveBody(next func() (*pb.Piece, error)) object.Stream { return &pieces{next: next} }

// pieces reads a body out of frames, in either direction. It is an object.Stream.
type pieces struct {
	// next returns the next frame's piece, which is nil for a heartbeat.
	next    func() (*pb.Piece, error)
	data    []byte
	trailer object.Header
	err     error
}

func (b *pieces) add(piece *pb.Piece) {
	b.data = piece.GetData()
	if piece.GetLast() {
		b.trailer, b.err = object.Header(piece.Trailer), io.EOF
	}
}

func (b *pieces) Read(p []byte) (int, error) {
	for len(b.data) == 0 && b.err == nil {
		piece, err := b.next()
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF // only a last piece ends a body
		}
		b.err = err
		b.add(piece)
	}
	n := copy(p, b.data)
	if b.data = b.data[n:]; len(b.data) > 0 {
		return n, nil
	}
	b.data = nil // even an empty slice keeps the piece alive
	return n, b.err
}

func (b *pieces) Trailer() object.Header { return b.trailer }

func (b *pieces) Close() error { return nil }
