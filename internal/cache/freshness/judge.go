package freshness

import (
	"slices"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// StaleField is the stale tag as clients, and caches behind us, write it.
const StaleField = "X-Resp-Is-Stale"

// Timing is when a fetch happened.
type Timing struct {
	Sent, Received object.Instant
	// Wall is Received by the calendar, to compare with the origin's dates.
	Wall time.Time
}

// Verdict is what may be done with a response from the origin.
type Verdict struct {
	// Share lets requests other than the requester have it.
	Share bool
	// Store without Share keeps it as a validator.
	Store   bool
	Refusal object.Refusal
	Life    object.Lifetime
	// Vary names the request fields that select it.
	Vary string
	// Personal names the fields that only the requester may see.
	Personal []string
	// Audience is the most credentials that a request may have, and still be served it.
	Audience object.Credentials
	// Guessed is set if its ttl is a guess.
	Guessed bool
}

// Judge applies RFC 9111 for a shared cache, and our rules on credentials, to the
// response that a request got.
func (r *Rules) Judge(req *object.Request, head *object.Head, at Timing) Verdict {
	if partial(head.Status) {
		return Verdict{Refusal: object.RequestSpecific}
	}
	if req.Method == "HEAD" {
		return r.judgeHead(req, head, at)
	}
	c := parseControl(head.Header)
	vary, varyOK := ParseVary(head.Header)
	ttl, explicit := statedTTL(&c, head.Header, at.Wall)
	force := r.Force.on(req, head.Status)
	if force.TTL != nil {
		ttl, explicit, c.noCache = *force.TTL, true, false
	}
	var guessed bool
	if !explicit {
		ttl, guessed = r.unstatedTTL(req, head, at.Wall)
	}
	if refusal := provoked(req, head.Status, explicit); refusal != object.NotRefused {
		return Verdict{Refusal: refusal}
	}
	if refusal := forbidden(&c, head, explicit, varyOK); refusal != object.NotRefused {
		return Verdict{Refusal: refusal}
	}

	v := Verdict{Share: true, Store: true, Vary: vary, Personal: c.personal, Guessed: guessed}
	age := r.age(head.Header, at)
	if force.TTL != nil {
		age = 0
	}
	v.Life = r.spans(&c, ttl)
	if force.Grace != nil {
		v.Life.Grace = *force.Grace
	}
	if force.Keep != nil {
		v.Life.Keep = *force.Keep
	}
	switch {
	case c.noCache:
		v.Refusal = object.NoCache
	case StaleAtOrigin(head.Header):
		// Whatever its fields say, a cache behind us has called this stale.
		v.Life = object.Lifetime{TTL: age + object.MicroTTL}
	case age >= ttl && !servableOnArrival(&c, &v.Life, age):
		v.Refusal = object.NoTTL
	}
	if v.Refusal != object.NotRefused {
		v.Life = object.Lifetime{Validator: age + r.Grace + r.Keep}
		// One user's body must not become another's by a 304: a date says nothing about whose it is.
		v.Share, v.Store = false, HasValidator(head.Header) && r.Grace+r.Keep > 0 && req.Credentials == object.Anonymous
	}
	v.Life.Born = at.Received.Add(-age)

	switch {
	case !v.Share:
	case req.Credentials == object.Anonymous, r.TrustPublic && explicit && trusted(req, &c, head, vary):
		v.Audience = audience(&c, head)
	case explicit && keptForCookie(req, head, vary):
		v.Audience = object.Cookies
	default:
		v.Share, v.Store, v.Refusal = false, false, object.HasCredentials
	}
	return v
}

// judgeHead stores nothing, since there is no body. If the same answer to a GET would be
// refused too, it gives that reason, because people ask with a HEAD why a page is not cached.
func (r *Rules) judgeHead(req *object.Request, head *object.Head, at Timing) Verdict {
	get := *req
	get.Method = "GET"
	if v := r.Judge(&get, head, at); head.Status == 200 && !v.Share {
		return Verdict{Refusal: v.Refusal}
	}
	return Verdict{Refusal: object.RequestSpecific}
}

// partial reports whether the response is about the request's own range or preconditions.
func partial(status int) bool {
	return status == 206 || status == 304 || status == 412 || status == 416
}

// forbidden returns what keeps the response from everyone but its requester, if anything does.
func forbidden(c *control, head *object.Head, explicitTTL, varyOK bool) object.Refusal {
	switch {
	case c.private:
		return object.Private
	case c.mustUnderstand && !understood(head.Status):
		return object.BadStatus
	case c.noStore && !c.mustUnderstand:
		return object.NoStore
	case head.Header.Has("Set-Cookie"):
		return object.SetCookie
	case !varyOK:
		return object.VaryStar
	case IsEventStream(head.Header):
		return object.EventStream
	case head.Status < 200, !explicitTTL && !c.public && !heuristic(head.Status):
		return object.BadStatus
	}
	return object.NotRefused
}

// Confidential reports whether the response says that it is for its requester alone.
func Confidential(head *object.Head) bool {
	c := parseControl(head.Header)
	_, varyOK := ParseVary(head.Header)
	return c.private || c.noStore || len(c.personal) > 0 || head.Header.Has("Set-Cookie") || !varyOK
}

// age returns how old the response was when it arrived.
func (r *Rules) age(h object.Header, at Timing) time.Duration {
	value, _ := object.CutList(h.Get("Age"))
	age := parseSeconds(value)
	if age > 0 {
		// It came from a cache, and went on ageing on its way. One made for this
		// request is new, however long it took to make.
		age += at.Received.Sub(at.Sent)
	}
	// Date counts only on request: an origin with a slow clock would make nothing cacheable.
	if r.Strict {
		if date, ok := dateField(h, "Date", at.Wall); ok {
			age = max(age, object.Span(at.Wall.Sub(date))-2*time.Second) // Date is rounded down, and often a second old
		}
	}
	return object.Span(age)
}

// spans returns the lifetime that follows from the directives, less its birth.
func (r *Rules) spans(c *control, ttl time.Duration) object.Lifetime {
	life := object.Lifetime{TTL: ttl, Grace: r.Grace, Keep: r.Keep}
	locked := c.mustRevalidate || c.proxyRevalidate || r.Strict && c.sMaxAge.set
	if locked {
		life.Grace, life.Keep, life.Validator = 0, 0, r.Grace+r.Keep
	}
	if c.staleWhileRevalidate.set {
		life.Grace = c.staleWhileRevalidate.d
	}
	if c.staleIfError.set {
		life.Keep = max(0, c.staleIfError.d-life.Grace)
	}
	life.Validator = max(0, life.Validator-life.Grace-life.Keep)
	return life
}

// servableOnArrival reports whether the origin has explicitly allowed the use of
// a response that is stale already.
func servableOnArrival(c *control, life *object.Lifetime, age time.Duration) bool {
	return (c.staleWhileRevalidate.d > 0 || c.staleIfError.d > 0) && age < life.TTL+life.Grace+life.Keep
}

// IsEventStream reports whether the response is a stream of server-sent events.
func IsEventStream(h object.Header) bool {
	return mediaType(h) == "text/event-stream"
}

// StaleAtOrigin reports whether the origin has called its response stale.
func StaleAtOrigin(h object.Header) bool {
	value, _, found := h.Find(StaleField)
	return found && !object.IsAny(value, "false", "0", "")
}

// heuristic reports whether RFC 9110 lets a cache guess a lifetime for the status.
func heuristic(status int) bool {
	return slices.Contains([]int{200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501}, status)
}

// understood reports whether RFC 9110 defines the status.
func understood(status int) bool {
	return 200 <= status && status <= 205 || 300 <= status && status <= 303 || status == 307 || status == 308 ||
		400 <= status && status <= 417 || status == 421 || status == 422 || status == 426 ||
		500 <= status && status <= 505
}
