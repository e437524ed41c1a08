package front

const (
	// maxUnsent is what the kernel queues for a client beyond the bytes in flight. Left
	// alone it takes megabytes for each stalled one, which count against a container's limit.
	maxUnsent = 256 << 10
	// A larger body then needs a wakeup for each half of that. So up to maxWide connections
	// that come back for such hits, as a balancer's do, may have wideUnsent until they end.
	wideUnsent, maxWide = 1 << 20, 128
)

// widen raises the limit if the reply is over it and a place is free.
func (c *conn) widen() {
	if c.wide || len(c.reply.Body) <= maxUnsent || c.bodiless() {
		return
	}
	select {
	case c.server.wide <- struct{}{}:
		c.wide = true
		limitUnsent(c.socket, wideUnsent)
	default:
	}
}

// leaveWide frees the connection's place, if it has one.
func (c *conn) leaveWide() {
	if c.wide {
		<-c.server.wide
	}
}
