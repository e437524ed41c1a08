package object

import "time"

// Instant is a reading of this process's monotonic clock. It means nothing to
// another node, so the wire carries durations.
type Instant int64

var epoch = time.Now()

// Now reads the clock.
func Now() Instant { return Instant(time.Since(epoch)) }

// Add returns the instant d later.
func (t Instant) Add(d time.Duration) Instant { return t + Instant(d) }

// Sub returns the time from u to t.
func (t Instant) Sub(u Instant) time.Duration { return time.Duration(t - u) }

// MaxSpan caps an age and each span of a Lifetime, so that their sum cannot
// overflow. It is about 34 years.
const MaxSpan = 1 << 30 * time.Second

// Span returns the nearest duration that can be a span.
func Span(d time.Duration) time.Duration { return min(max(d, 0), MaxSpan) }

// Lifetime is a copy's birth and the spans that follow it, one after another.
type Lifetime struct {
	// Born is when the copy's age was zero: earlier than its fetch if it came with an Age.
	Born Instant
	// TTL is how long it is fresh.
	TTL time.Duration
	// Grace is how long it is then served at once, while a fetch refreshes it.
	Grace time.Duration
	// Keep is how long it is then the fallback for a failed fetch.
	Keep time.Duration
	// Validator is how long it is then good for nothing but a conditional fetch.
	Validator time.Duration
}

// Age returns the time since birth.
func (l *Lifetime) Age(now Instant) time.Duration { return max(0, now.Sub(l.Born)) }

// Left returns what remains of the ttl, negative once that is over.
func (l *Lifetime) Left(now Instant) time.Duration { return l.TTL - l.Age(now) }

// Fresh reports whether the ttl still runs.
func (l *Lifetime) Fresh(now Instant) bool { return l.Age(now) < l.TTL }

// Usable reports whether the copy may be served unvalidated, at least when the origin fails.
func (l *Lifetime) Usable(now Instant) bool { return l.Age(now) < l.TTL+l.Grace+l.Keep }

// OnlyValidator reports whether the copy was never to be served unvalidated.
func (l *Lifetime) OnlyValidator() bool { return l.TTL+l.Grace+l.Keep == 0 }

// Over reports whether the last span has ended.
func (l *Lifetime) Over(now Instant) bool {
	return l.Age(now) >= l.TTL+l.Grace+l.Keep+l.Validator
}
