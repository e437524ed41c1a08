package filter

import (
	"errors"

	"github.com/coldframe-cache/coldframe/internal/http/coding"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// verifyGzip makes a corrupt gzip body a failed fetch, so that it is not stored and replaces
// no copy. It returns the error for a body that has arrived whole. One that is still
// on its way is checked as it is read, and then ends with the error.
func verifyGzip(resp *object.Response, budget *memory.Budget) error {
	if resp.Stream == nil {
		return garbledIfCorrupt(coding.Check(resp.Copy.Body.Bytes()))
	}
	resp.Stream = budget.ChargeWhileOpen(verifiedBody{coding.Verify(resp.Stream, resp.Copy.Length)}, memory.Fetches, coding.StreamSize)
	return nil
}

// verifiedBody reports corrupt gzip as the origin's failure.
type verifiedBody struct{ object.Stream }

func (b verifiedBody) Read(p []byte) (int, error) {
	n, err := b.Stream.Read(p)
	return n, garbledIfCorrupt(err)
}

func garbledIfCorrupt(err error) error {
	if errors.Is(err, coding.ErrCorrupt) {
		return &origin.Error{Kind: origin.Garbled, Cause: err}
	}
	return err
}
