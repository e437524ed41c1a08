package shield

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// This file decides when an anonymous GET is worth making for a request with credentials. The steps are in request.go.

const (
	// maxRounds is how often such a request looks the key up before it goes to the origin.
	maxRounds = 4
	// crowd is how many misses for one key are always worth an anonymous GET.
	crowd = 3
	// retryNotPublic is how soon after an anonymous GET has yielded nothing the shield makes
	// another in the background, if a user's own answer says that the page is public.
	retryNotPublic = 10 * time.Second
)

// asSent is the state of a request that may reach the origin only as it was sent.
type asSent struct {
	*Shield
	req    *object.Request
	rounds int
	// digest is set once the request is counted among the misses. It is that of the body which the first of those gets.
	digest *object.PendingDigest
	// place is how many of those there were, with this one.
	place int
	// fetched is set once the request has gone to the origin.
	fetched bool
}

// end takes the request off the misses. a may be nil.
func (a *asSent) end() {
	if a == nil || a.digest == nil {
		return
	}
	if a.place == 1 && !a.fetched {
		a.digest.Resolve(nil) // there will be no body to compare with
	}
	a.misses.leave(a.req.Key)
}

// expectedVary returns what the response is known to vary on. c is the request's copy, or nil.
func (a *asSent) expectedVary(c *object.Copy) string {
	if c != nil {
		return c.Variant.Vary
	}
	vary := a.flights.Vary(a.req)
	if vary == "" && a.req.EdgeCopy != nil {
		return a.req.EdgeCopy.Variant.Vary
	}
	return vary
}

// anonymize returns the anonymous GET for the request. It returns nil if a response that varies
// on the fields would be another variant than the request's, because they name its credentials.
func (a *asSent) anonymize(vary string) *object.Request {
	anonymous := a.policy.Anonymize(a.req, vary)
	anonymous.Options.Early = false       // so that any request can join its flight
	anonymous.Requester = a.req.Requester // for hints: one who only joins a flight is sent no 1xx
	if freshness.VariantOf(anonymous, vary) != freshness.VariantOf(a.req, vary) {
		return nil
	}
	return anonymous
}

// worthFetchingAnonymously counts the request among its key's misses, and reports whether a new anonymous GET
// is likely to answer it. public is set if the key's last copy admitted requests with cookies.
func (a *asSent) worthFetchingAnonymously(public bool) bool {
	if a.digest == nil {
		a.digest, a.place = a.misses.enter(a.req.Key)
	}
	if a.place == 1 {
		return false
	}
	now := object.Now()
	forAll, forUsers := a.flights.Marker(a.req, object.HitForMiss, now), a.flights.Marker(a.req, object.CredentialsHitForMiss, now)
	switch {
	case forAll != nil && forAll.Refusal != object.SetCookie, forUsers != nil && forUsers.Refusal == object.NotPublic:
		return false
	case public:
		return true // whatever one user's own answer has said
	}
	// What URLs like this one have yielded must not send a whole crowd to the origin.
	return forUsers == nil && (a.place >= crowd || a.history.allows(a.req, now))
}

// fetch sends the request as it came, and has the cache filled for later ones if the answer seems public.
func (a *asSent) fetch(ctx context.Context) (*object.Response, error) {
	own := *a.req
	own.EdgeCopy, a.fetched = nil, true
	if own.Digest = a.digest; a.place != 1 {
		own.Digest = object.NewPendingDigest()
	}
	resp, err := a.fetchOrOutageCopy(ctx, &own)
	if err != nil || !resp.SeemsPublic || !a.fillInBackground(resp, own.Digest) {
		own.Digest.Resolve(nil)
	}
	return resp, err
}

// fillInBackground starts the anonymous GET for a request whose own answer seems public. It reports whether one is under way.
func (a *asSent) fillInBackground(own *object.Response, digest *object.PendingDigest) bool {
	now, vary := object.Now(), freshness.Vary(own.Copy.Header)
	anonymous := a.anonymize(vary)
	if anonymous == nil || wholeLength(own.Copy) > a.cache.MaxObject {
		return false
	}
	// A Set-Cookie is no obstacle if there is a body to compare with.
	hasBody := own.Copy.Status != 206 && own.Copy.Status != 304 && a.req.Method == "GET"
	if m := a.flights.Marker(anonymous, object.HitForMiss, now); m != nil && m.Refusal == object.SetCookie && !hasBody {
		return false
	}
	anonymous.Digest = digest
	waiter := a.flights.Waiter(anonymous)
	// A copy that varies on less may have been fetched without a field that this answer shows to matter.
	if c := waiter.Lookup(now); c != nil && c.Life.Fresh(now) && !freshness.VariesOnMore(vary, c.Variant.Vary) {
		return false
	}
	m := a.flights.Marker(anonymous, object.CredentialsHitForMiss, now)
	if m != nil && m.Refusal == object.NotPublic && m.Life.Age(now) < retryNotPublic {
		return false
	}
	if !a.history.allows(a.req, now) && !a.history.isPopular(a.req.Key) {
		return false
	}
	waiter.Fill()
	return true
}

// wholeLength returns the length of the object that a response has all or part of, or -1 if that is not known.
func wholeLength(c *object.Copy) int64 {
	if c.Status != 206 {
		return c.Length
	}
	_, total, _ := strings.Cut(c.Header.Get("Content-Range"), "/")
	if n, err := strconv.ParseInt(total, 10, 64); err == nil {
		return n
	}
	return -1
}
