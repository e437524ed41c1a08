package shield

import (
	"context"
	"crypto/sha256"
	"errors"
	"hash"
	"io"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// A Set-Cookie is left out of a copy only if a request with credentials has got the same body as the
// anonymous GET. This file compares the two, as the origin sent them. Neither fetch waits for the other's client
// longer than --stale-after, and the body with credentials is never held.

// recordDigest has the request's digest resolved once its body has been read.
func recordDigest(fetch *policy.Fetch) {
	pending, from := fetch.Request.Digest, fetch.Response
	if fetch.Err != nil || fetch.Request.Method != "GET" || from.Status == 206 || from.Status == 304 {
		pending.Resolve(nil)
		return
	}
	coding := strings.Clone(from.Header.Get("Content-Encoding"))
	if from.Stream == nil {
		pending.Resolve(&object.Digest{Coding: coding, Sum: sha256.Sum256(from.Body)})
		return
	}
	from.Stream = &hashedBody{Body: from.Stream, pending: pending, coding: coding, hash: sha256.New()}
}

// hashedBody resolves a digest at its end. It stops hashing if the digest is resolved otherwise.
type hashedBody struct {
	object.Body
	pending *object.PendingDigest
	coding  string
	hash    hash.Hash
}

func (b *hashedBody) Read(p []byte) (int, error) {
	n, err := b.Body.Read(p)
	if b.pending.Resolved() {
		return n, err
	}
	b.hash.Write(p[:n])
	if errors.Is(err, io.EOF) {
		b.pending.Resolve(&object.Digest{Coding: b.coding, Sum: [sha256.Size]byte(b.hash.Sum(nil))})
	}
	return n, err
}

func (b *hashedBody) Close() error {
	b.pending.Resolve(nil)
	return b.Body.Close()
}

// sameBody is policy.Fetch.SameBody. compared is false if there was nothing to compare with.
func (f *fetcher) sameBody(ctx context.Context, fetch *policy.Fetch) (same, compared bool) {
	patience, _ := f.policy.Patience(fetch.Request)
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	want, from := fetch.Request.Digest.Await(ctx), fetch.Response
	if want == nil || want.Coding != from.Header.Get("Content-Encoding") {
		return false, false
	}
	body, whole := from.Body, true
	if from.Stream != nil {
		held := &object.Response{Copy: &object.Copy{Length: from.Length}, Stream: from.Stream}
		if body, whole, fetch.Err = policy.Buffer(held, f.store.MaxObject(), f.store.Budget()); fetch.Err != nil {
			return false, false
		}
		from.Stream = held.Stream
	}
	return whole && sha256.Sum256(body) == want.Sum, true
}
