package syntax

// Bundle returns the main file of a program that was read on another node. sources is what
// File.Sources was there. When the result is parsed, its includes come from that list, never from disk.
func Bundle(sources []*Source) *Source {
	main := *sources[0]
	main.bundled, main.included = true, sources[1:]
	return &main
}

// enterBundled opens the next file of f's latest include statement, and reports whether there is one.
// A glob can name several. Their own includes lie between them in the list, so the next is opened only when the one before has ended.
func (s *stream) enterBundled(f *openFile) bool {
	if len(s.bundled) == 0 || f.statement == 0 || s.bundled[0].Include != f.statement {
		return false
	}
	next := s.bundled[0]
	s.bundled = s.bundled[1:]
	s.push(next, nil)
	return true
}
