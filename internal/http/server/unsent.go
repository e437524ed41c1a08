package server

const (
	// maxUnsent is what the kernel queues for a client beyond the bytes in flight. Left
	// alone it takes megabytes for each stalled one, which count against a container's limit.
	maxUnsent = 256 << 10
	// A larger body then needs a wakeup for each half of that. So up to maxRaised plain connections
	// that have asked for largeHits of them, as a balancer's do, may have raisedUnsent until they end.
	raisedUnsent = 1 << 20
	maxRaised    = 128
	largeHits    = 4
)

// countLargeHit counts a hit, and raises the limit once that is earned and a place is free.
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
		limitUnsent(c.socket.Raw, raisedUnsent)
	default:
	}
}

// releaseRaisedLimit frees the connection's place, if it has one.
func (c *http1Conn) releaseRaisedLimit() {
	if c.raised {
		<-c.server.raised
	}
}
