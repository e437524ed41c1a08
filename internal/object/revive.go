package object

import "time"

// maxFailures stops the count where any back-off is past a sane cap and cannot overflow.
const maxFailures = 30

// Spans are a copy's ttl, grace and keep as they stand at one moment.
type Spans struct {
	// TTL is what is left of it, and negative once it is over.
	TTL, Grace, Keep time.Duration
}

// Spans returns those of the copy's revival if it has had one, and otherwise those of its lifetime.
func (c *Copy) Spans(now Instant) Spans {
	if c.Failures == 0 {
		return Spans{c.Life.Left(now), c.Life.Grace, c.Life.Keep}
	}
	// A soft purge can bring the end forward.
	end := c.Life.Left(now) + c.Life.Grace + c.Life.Keep
	ttl := min(c.RetryAt().Sub(now), end)
	grace := min(c.RevivedGrace(), end-ttl)
	return Spans{ttl, grace, end - ttl - grace}
}

// Revived returns the copy with a new ttl, in which the origin is left alone, and a
// new grace. Its lifetime does not change: it stays stale, and ends when it would have.
func (c *Copy) Revived(now Instant, ttl, grace time.Duration) *Copy {
	revived := *c
	revived.Failures = min(c.Failures+1, maxFailures)
	revived.SetRetry(now.Add(Span(ttl)), Span(grace))
	return &revived
}

// Rearmed is Revived with the end moved too, to where the new spans put it. A
// negative span stays as it is. The copy must be stale.
func (c *Copy) Rearmed(now Instant, to Spans) *Copy {
	spans := c.Spans(now)
	for _, s := range [...]struct{ span, given *time.Duration }{{&spans.TTL, &to.TTL}, {&spans.Grace, &to.Grace}, {&spans.Keep, &to.Keep}} {
		if *s.given >= 0 {
			*s.span = Span(*s.given)
		}
	}
	rearmed := c.Revived(now, 0, spans.Grace)
	rearmed.SetRetry(now.Add(spans.TTL), rearmed.RevivedGrace())
	rest := Span(spans.TTL + spans.Grace + spans.Keep - c.Life.Left(now))
	rearmed.Life.Grace = min(c.Life.Grace, rest)
	rearmed.Life.Keep = rest - rearmed.Life.Grace
	return rearmed
}
