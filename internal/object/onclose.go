package object

// OnClose returns the body, with closed called after each Close. A Tunnel stays one.
func OnClose(body Stream, closed func()) Stream {
	if tunnel, ok := body.(Tunnel); ok {
		return &closingTunnel{tunnel, closed}
	}
	return &closingStream{body, closed}
}

type closingStream struct {
	Stream
	closed func()
}

func (b *closingStream) Close() error {
	defer b.closed()
	return b.Stream.Close()
}

type closingTunnel struct {
	Tunnel
	closed func()
}

func (t *closingTunnel) Close() error {
	defer t.closed()
	return t.Tunnel.Close()
}
