package server

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/h2"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// A limit bounds something that costs an HTTP/2 client little, and gets it no response. The client may do it burst
// times. It regains perSecond of those each second, and some for useful work, so that a busy connection stays within it.
type limit struct {
	burst, perSecond int
	// what is the label in coldframe_client_shed_total.
	what, cause string
}

var (
	// resetLimit counts the streams that end before their reply begins, through the client's doing. A whole reply earns one.
	resetLimit = &limit{2 * maxStreams, 20, "resets", "too many streams were reset or malformed"}
	// overheadLimit counts the frames that bring no part of a request. Each that has part of a request or of a reply earns overheadPerFrame.
	overheadLimit = &limit{10_000, 100, "frames", "too many frames carried no part of a request"}
)

const (
	// overheadPerFrame allows for a WINDOW_UPDATE to the stream and one to the connection, a PING and a PRIORITY.
	overheadPerFrame = 4
	// For each bytesPerUpdate of DATA that a client is sent, one WINDOW_UPDATE is not counted, however late it
	// comes. A client may return both windows in steps much smaller than a frame, and long after it has buffered the data.
	bytesPerUpdate = 512
)

// An allowance is how much of a limit one connection has used.
type allowance struct {
	used int
	// counted is up to when the passing of time has been taken off.
	counted object.Instant
}

func (a *allowance) earn(n int) { a.used = max(a.used-n, 0) }

// spend counts one more, and returns how much is used with that.
func (a *allowance) spend(l *limit) (used int) {
	now, interval := object.Now(), time.Second/time.Duration(l.perSecond)
	if regained := now.Sub(a.counted) / interval; a.used == 0 || regained >= time.Duration(a.used) {
		a.used, a.counted = 0, now
	} else {
		a.used, a.counted = a.used-int(regained), a.counted.Add(regained*interval)
	}
	a.used++
	return a.used
}

// spend has a client that is past the limit go away, and lets its streams finish: on a balancer's connection they are
// other visitors'. If the client goes on to twice the limit, spend returns the error that ends the connection. c.mu is held.
func (c *http2Conn) spend(a *allowance, l *limit) error {
	used := a.spend(l)
	if used > l.burst && !c.pastLimit {
		c.pastLimit = true
		c.server.metrics.Shed.WithLabelValues(l.what).Inc()
		c.server.limitLine.Warn("client", c.ends.Client().Addr(), "cause", l.cause)
		c.warn()
	}
	if used > 2*l.burst {
		return h2.LimitError(l.cause)
	}
	return nil
}
