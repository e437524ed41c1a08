package object

import "time"

// rare is what few copies have. Copies of a copy share it, so it is replaced and never changed.
type rare struct {
	trailer                  Header
	serveUntil, retryAt      Instant
	revivedGrace             time.Duration
	cause                    string
	cookieDropped, abandoned bool
}

func (c *Copy) getRare() rare {
	if c.rare == nil {
		return rare{}
	}
	return *c.rare
}

func (c *Copy) setRare(r rare) {
	if c.rare = nil; r != (rare{}) {
		c.rare = new(r)
	}
}

// Trailer returns the fields that follow the body.
func (c *Copy) Trailer() Header { return c.getRare().trailer }

// ServeUntil returns when an edge stops serving the stale answer that this copy came as, or 0.
func (c *Copy) ServeUntil() Instant { return c.getRare().serveUntil }

// RetryAt returns when a revived copy's next fetch may begin.
func (c *Copy) RetryAt() Instant { return c.getRare().retryAt }

// RevivedGrace returns how long after RetryAt the copy is still served without waiting.
func (c *Copy) RevivedGrace() time.Duration { return c.getRare().revivedGrace }

// CookieDropped reports whether the response had a Set-Cookie that the copy was stored without.
func (c *Copy) CookieDropped() bool { return c.getRare().cookieDropped }

// SetCookieDropped sets CookieDropped, on a copy that nobody else sees yet.
func (c *Copy) SetCookieDropped() {
	r := c.getRare()
	r.cookieDropped = true
	c.setRare(r)
}

// Cause returns, for an operator, why a failure has come about, or which cookies have led to a hit-for-miss. It may be "".
func (c *Copy) Cause() string { return c.getRare().cause }

// SetCause sets Cause, on a copy that nobody else sees yet.
func (c *Copy) SetCause(cause string) {
	r := c.getRare()
	r.cause = cause
	c.setRare(r)
}

// Abandoned reports whether a failure has no response of its own, so that the edge's policy must make the reply.
func (c *Copy) Abandoned() bool { return c.getRare().abandoned }

// SetAbandoned sets Abandoned, on a copy that nobody else sees yet.
func (c *Copy) SetAbandoned() {
	r := c.getRare()
	r.abandoned = true
	c.setRare(r)
}

// SetBody gives a copy that nobody else sees yet its body and trailer.
func (c *Copy) SetBody(body Body, trailer Header) {
	c.Body = body
	c.SetTrailer(trailer)
}

// SetTrailer is SetBody for the trailer alone.
func (c *Copy) SetTrailer(trailer Header) {
	r := c.getRare()
	r.trailer = trailer
	c.setRare(r)
}

// SetServeUntil sets ServeUntil, on a copy that nobody else sees yet.
func (c *Copy) SetServeUntil(t Instant) {
	r := c.getRare()
	r.serveUntil = t
	c.setRare(r)
}

// SetRetry sets RetryAt and RevivedGrace, on a copy that nobody else sees yet.
func (c *Copy) SetRetry(at Instant, grace time.Duration) {
	r := c.getRare()
	r.retryAt, r.revivedGrace = at, grace
	c.setRare(r)
}
