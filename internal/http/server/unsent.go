package server

const (
	// maxUnsent is what the kernel queues for a client beyond the bytes in flight. Without
	// a limit it takes megabytes for each stalled one, which count against a container's limit.
	maxUnsent = 256 << 10
	// A larger body then needs a wakeup for each half of that. So up to maxRaised plain connections
	// that have asked for largeHits of them, as a balancer's do, may have raisedUnsent until they end.
	raisedUnsent = 1 << 20
	maxRaised    = 128
	largeHits    = 4
)

// countLargeHit raises the limit after largeHits, unless maxRaised connections have it.
func (c *http1Conn) countLargeHit() {
	if c.raised || c.secure != nil || c.x.reply.Body.Len() <= maxUnsent || c.bodiless() {
		return
	}
	if c.largeHits = min(c.largeHits+1, largeHits); c.largeHits < largeHits {
		return
	}
	select {
	case c.server.raised <- struct{}{}:
		c.raised = true
		setTCPOption(c.socket.Raw, tcpUnsentLimit, raisedUnsent)
	default:
	}
}

// releaseRaisedLimit lets another connection have the raised limit, if this one had it.
func (c *http1Conn) releaseRaisedLimit() {
	if c.raised {
		<-c.server.raised
	}
}
