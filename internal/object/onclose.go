package object

// OnClose returns the body, with closed called after each Close. A Tunnel stays one.
func OnClose(body Stream, closed func()) Stream {
	closing := &closingStream{body, closed}
	if tunnel, ok := body.(Tunnel); ok {
		return struct {
			Stream
			tunnelWriter
		}{closing, tunnel}
	}
	return closing
}

type closingStream struct {
	Stream
	closed func()
}

func (b *closingStream) Close() error {
	defer b.closed()
	return b.Stream.Close()
}
