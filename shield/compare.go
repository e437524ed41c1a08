package shield

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"hash"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
	"github.com/coldframe-cache/coldframe/internal/policy/filter"
)

// A Set-Cookie is left out of a copy only if the body does not depend on that cookie's session, which
// shows in another session getting the same bytes. This file compares bodies, as the origin sent them.
//
// For a first copy, the other session is that of a visitor with cookies. Unless their body has come with its head, it is
// hashed as they read it, and never buffered. For a refresh it is the stored copy's, or else that of a second anonymous fetch.

// digestWait is how much longer than its own fetch took an anonymous fetch waits for a visitor's body. That one began
// earlier, so it is late only if it is a long poll or has a slow client, and neither may hold up others.
const digestWait = 500 * time.Millisecond

// recordDigest has the request's digest resolved once its body has been read.
func recordDigest(fetch *policy.Fetch) {
	req, from := fetch.Request, fetch.Response
	// A cookie that this visitor gets too is meant for everyone.
	if fetch.Err != nil || req.Method != "GET" || from.Status == 206 || from.Status == 304 || from.Header.Has("Set-Cookie") {
		req.Digest.Resolve(nil)
		return
	}
	vary, _ := freshness.ParseVary(from.Header, "accept-encoding")
	digest := &object.Digest{Variant: freshness.VariantOf(req, vary), Coding: strings.Clone(from.Header.Get("Content-Encoding"))}
	if from.Stream == nil {
		digest.Whole = from.Body.Bytes()
		req.Digest.Resolve(digest)
		return
	}
	from.Stream = &hashedBody{Stream: from.Stream, pending: req.Digest, digest: digest, hash: sha256.New()}
}

// hashedBody resolves a digest at its end. It stops hashing if the digest is resolved otherwise.
type hashedBody struct {
	object.Stream
	pending *object.PendingDigest
	digest  *object.Digest
	hash    hash.Hash
}

func (b *hashedBody) Read(p []byte) (int, error) {
	n, err := b.Stream.Read(p)
	if b.pending.Resolved() {
		return n, err
	}
	b.hash.Write(p[:n])
	if errors.Is(err, io.EOF) {
		b.digest.Streamed = (*[sha256.Size]byte)(b.hash.Sum(nil))
		b.pending.Resolve(b.digest)
	}
	return n, err
}

func (b *hashedBody) Close() error {
	b.pending.Resolve(nil)
	return b.Stream.Close()
}

// comparison returns policy.Fetch.SameBody, or nil if the response sets no cookie or
// there is no other session to ask. If it gets as far as comparing two bodies, it sets compared.
func (s *Shield) comparison(ctx context.Context, fetch *policy.Fetch, compared *bool) func() bool {
	req := fetch.Request
	if fetch.Err != nil || req.Pass || req.Credentials != object.Anonymous || !fetch.Response.Header.Has("Set-Cookie") {
		return nil
	}
	// The copy is looked up again, since it may have been stored while this fetch was under way.
	if c := s.store.Peek(req, object.Content).Copy(); c != nil && c.CookieDropped() {
		return func() bool {
			body, whole := s.buffer(fetch)
			*compared = whole
			return whole && (c.Body.InMemory() && bytes.Equal(body, c.Body.Bytes()) || s.fetchesAgain(ctx, fetch, "", sha256.Sum256(body)))
		}
	}
	if req.Digest == nil {
		return nil
	}
	return func() bool {
		waiting, cancel := context.WithTimeout(ctx, fetch.Timing.Received.Sub(fetch.Timing.Sent)+digestWait)
		defer cancel()
		visitors := req.Digest.Await(waiting)
		if visitors == nil || !freshness.Matches(req, &visitors.Variant) {
			return false
		}
		if *compared = true; visitors.Coding != fetch.Response.Header.Get("Content-Encoding") {
			// The visitor's browser has offered more codings than the normal form of Accept-Encoding has.
			return s.fetchesAgain(ctx, fetch, cmp.Or(visitors.Coding, "identity"), visitors.Sum())
		}
		body, whole := s.buffer(fetch)
		return whole && sha256.Sum256(body) == visitors.Sum()
	}
}

// buffer reads the origin's body, and leaves it to be read again. If it was cut, the fetch has failed.
func (s *Shield) buffer(fetch *policy.Fetch) (body []byte, whole bool) {
	from := fetch.Response
	if from.Stream == nil {
		return from.Body.Bytes(), true
	}
	buffered := &object.Response{Copy: &object.Copy{Length: from.Length}, Stream: from.Stream}
	body, whole, fetch.Err = filter.Buffer(buffered, s.cache.MaxObject, s.cache.Budget)
	from.Stream = buffered.Stream
	return body, whole
}

// fetchesAgain repeats the anonymous fetch, in the coding if one is given, and reports whether that gets a body with the sum.
func (s *Shield) fetchesAgain(ctx context.Context, first *policy.Fetch, coding string, sum [sha256.Size]byte) bool {
	// The first body is read now, or its connection could be the one that the second fetch waits for.
	if _, whole := s.buffer(first); !whole {
		return false
	}
	sent := *first.Sent
	sent.Header = sent.Header.Drop(object.IsConditional)
	if coding != "" {
		sent.Header = sent.Header.Without("Accept-Encoding") + object.Field("Accept-Encoding", coding)
	}
	sent.Requester = nil
	second := &policy.Fetch{Request: first.Request, Sent: &sent, State: first.State}
	var got [sha256.Size]byte
	status := s.ask(ctx, second)
	err := second.Err
	if err == nil {
		got, err = sumOf(second.Response, s.cache.MaxObject)
		second.Response.Close()
	}
	if err == nil && (status >= 500 || status == 429) {
		err = &origin.Error{Kind: origin.Kind(strconv.Itoa(status) + " to a second fetch")}
	}
	if err != nil {
		// That says nothing about the page, so the stored copy must stay as it does after any failure.
		first.Response.Close()
		first.Err = err
	}
	return err == nil && status == first.Response.Status && got == sum
}

// sumOf hashes a response's body, or one byte more than the limit of a longer one.
func sumOf(resp *origin.Response, limit int64) ([sha256.Size]byte, error) {
	if resp.Stream == nil {
		return sha256.Sum256(resp.Body.Bytes()), nil
	}
	hash := sha256.New()
	_, err := io.Copy(hash, io.LimitReader(resp.Stream, limit+1))
	return [sha256.Size]byte(hash.Sum(nil)), err
}
