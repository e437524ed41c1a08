package front

// Drain makes each answer from now on the last on its connection. New connections are still served.
func (s *Server) Drain() { s.closing.Store(true) }
