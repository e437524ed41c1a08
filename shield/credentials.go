package shield

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/flight"
	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// This file has the steps of a request that may reach the origin only as it was sent: one with
// credentials, or a HEAD. Its own response never becomes a shared copy. Where it needs one fetched,
// the shield makes an anonymous GET on its behalf.
//
//	the store has                         the request
//	a copy that admits it                 follows the stale decision, and the anonymous GET does the fetching
//	a copy that does not                  goes to the origin
//	no copy                               shares an anonymous GET if others want the key too, or else goes to the origin
//	copies that vary on its cookies       is an ordinary request among those with the same cookies

const (
	// maxRounds is how often such a request looks the key up again before it goes to the origin.
	maxRounds = 4
	// crowd is how many misses for one key are always worth an anonymous GET.
	crowd = 3
	// retryNotPublic is how soon after an anonymous GET has yielded nothing the shield makes
	// another in the background, if a user's own answer says that the page is public.
	retryNotPublic = 10 * time.Second
)

// errOwnFetch means that the cache has no answer for the request.
var errOwnFetch = errors.New("the request needs a fetch of its own")

// asSent is one such request on its way through the shield.
type asSent struct {
	*Shield
	req *object.Request
	// digest is set once the request is counted among the misses. It is that of the body which the first of those gets.
	digest *object.PendingDigest
	// place is how many of those there were, with this one.
	place int
}

func (s *Shield) answerAsSent(ctx context.Context, req *object.Request) (*object.Response, error) {
	a := &asSent{Shield: s, req: req}
	defer func() {
		if a.digest != nil {
			s.misses.leave(req.Key)
		}
	}()
	s.store.Get(req, object.Content) // the one lookup that counts as a use
	for range maxRounds {
		resp, err := a.fromCache(ctx)
		if errors.Is(err, errOwnFetch) {
			break
		}
		if !errors.Is(err, flight.ErrAgain) {
			if a.place == 1 {
				a.digest.Resolve(nil)
			}
			return resp, err
		}
	}
	if req.Options.Early {
		return s.absent(req, object.NoCopy), nil // the client has been answered already
	}
	return a.fromOrigin(ctx)
}

// fromCache answers from a copy or from a shared fetch.
func (a *asSent) fromCache(ctx context.Context) (*object.Response, error) {
	c := a.store.Peek(a.req, object.Content).Copy()
	if c != nil && c.Dead(object.Now()) {
		c = nil
	}
	var vary string
	if c != nil {
		vary = c.Variant.Vary
	} else if vary = a.flights.Vary(a.req); vary == "" && a.req.EdgeCopy != nil {
		vary = a.req.EdgeCopy.Variant.Vary
	}
	anonymous := a.anonymize(vary)
	switch {
	case anonymous == nil && a.req.Credentials == object.Cookies && a.req.Method == "GET":
		// The copy for these cookies is selected by the normal form of Accept-Encoding, so the origin must see that.
		a.req.AcceptEncoding = ""
		return a.collapse(ctx, a.req)
	case anonymous == nil && c != nil && c.Admits(a.req) && c.Life.Fresh(object.Now()):
		return serve(c, object.Now()), nil
	case anonymous == nil:
		return nil, errOwnFetch
	case c == nil && a.fetcher.edgeCopy(a.req, object.Now()) != nil:
		// The edge offers only a copy that admits the request.
	case c == nil:
		return a.joinAnonymous(ctx, anonymous)
	case !c.Admits(a.req), c.Life.OnlyValidator():
		return nil, errOwnFetch
	}
	a.history.notePublic(a.req.Key)
	return a.admitted(a.lookup(ctx, a.req, a.waiter(anonymous)))
}

// anonymize returns the anonymous GET for the request. It returns nil if a response that varies
// on the fields would be another variant than the request's, because they name its credentials.
func (a *asSent) anonymize(vary string) *object.Request {
	anonymous := a.policy.Anonymize(a.req, vary)
	anonymous.Options.Early = false // so that any request can join its flight
	if freshness.VariantOf(anonymous, vary) != freshness.VariantOf(a.req, vary) {
		return nil
	}
	return anonymous
}

func (a *asSent) waiter(req *object.Request) *flight.Waiter {
	w := a.flights.Waiter(req)
	w.Counted()
	return w
}

// admitted passes on the outcome of an anonymous GET, if the request may be served it.
func (a *asSent) admitted(resp *object.Response, err error) (*object.Response, error) {
	switch {
	case err != nil:
		return nil, err
	case resp.Absence != object.NoMiss:
		return resp, nil
	case !resp.Share || !resp.Copy.Admits(a.req), flight.FarRange(a.req, resp):
		resp.Close()
		return nil, errOwnFetch
	case !freshness.Matches(a.req, &resp.Copy.Variant) && !resp.Failed():
		resp.Close()
		return nil, flight.ErrAgain // the next anonymous GET will have the fields that this one has shown to matter
	}
	if a.req.Restricted() {
		resp.Personal = "" // a stranger's Set-Cookie would replace the visitor's session
	}
	return resp, nil
}

// joinAnonymous has a request that found no copy share a fetch, where that is likely to save one.
func (a *asSent) joinAnonymous(ctx context.Context, anonymous *object.Request) (*object.Response, error) {
	req := a.req
	if req.Restricted() && req.Credentials != object.Cookies || req.Options.Alone {
		return nil, errOwnFetch
	}
	public := a.history.isPublic(req.Key)
	patience, _ := a.policy.Timeouts(req)
	if public {
		patience = flight.Forever
	}
	anonymous.Requester = req.Requester // for hints: one who only joins a flight is sent no 1xx
	waiter := a.waiter(anonymous)
	if c := waiter.Lookup(object.Now()); c != nil {
		return nil, flight.ErrAgain
	}
	resp, err := waiter.Join(ctx, patience)
	if errors.Is(err, flight.ErrNoFlight) && req.Method == "GET" {
		if a.digest == nil {
			a.digest, a.place = a.misses.enter(req.Key)
		}
		if a.place > 1 && a.worthWaiting(public, a.place) {
			anonymous.Digest = a.digest
			waiter.Fill()
			resp, err = waiter.Join(ctx, patience)
		} else if waiter.Lookup(object.Now()) != nil {
			err = flight.ErrAgain // others have been answered and have left since the last lookup
		}
	}
	if errors.Is(err, flight.ErrNoFlight) || errors.Is(err, flight.ErrSlow) {
		return nil, errOwnFetch
	}
	return a.admitted(resp, err)
}

// worthWaiting reports whether a new anonymous GET is likely to answer the request, which is one of so many misses.
func (a *asSent) worthWaiting(public bool, misses int) bool {
	now := object.Now()
	forAll, forUsers := a.flights.Marker(a.req, object.HitForMiss, now), a.flights.Marker(a.req, object.CredentialsHitForMiss, now)
	switch {
	case forAll != nil && forAll.Refusal != object.SetCookie, forUsers != nil && forUsers.Refusal == object.NotPublic:
		return false
	case public:
		return true // whatever one user's own answer has said
	}
	// What URLs like this one have yielded must not send a whole crowd to the origin.
	return forUsers == nil && (misses >= crowd || a.history.allows(a.req, now))
}

// fromOrigin sends the request as it came. Its answer and its failure are its own.
func (a *asSent) fromOrigin(ctx context.Context) (*object.Response, error) {
	own := *a.req
	own.EdgeCopy = nil
	if own.Digest = a.digest; a.place != 1 {
		own.Digest = object.NewPendingDigest()
	}
	resp, err := a.fetchOwn(ctx, &own)
	if err != nil || !resp.SeemsPublic || !a.fillBehind(resp, own.Digest) {
		own.Digest.Resolve(nil)
	}
	return resp, err
}

// fillBehind starts the anonymous GET for a request whose own answer seems public, so that later ones are hits.
// It reports whether one is under way.
func (a *asSent) fillBehind(own *object.Response, digest *object.PendingDigest) bool {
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
	waiter := a.waiter(anonymous)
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
