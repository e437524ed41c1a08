package object

// OnClose returns the body, with closed called after each Close. A Tunnel stays one.
func OnClose(body Body, closed func()) Body {
	if tunnel, ok := body.(Tunnel); ok {
		return &closingTunnel{tunnel, closed}
	}
	return &closingBody{body, closed}
}

type closingBody struct {
	Body
	closed func()
}

func (b *closingBody) Close() error {
	defer b.closed()
	return b.Body.Close()
}

type closingTunnel struct {
	Tunnel
	closed func()
}

func (t *closingTunnel) Close() error {
	defer t.closed()
	return t.Tunnel.Close()
}
