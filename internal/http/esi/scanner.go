package esi

import (
	"bytes"
	"io"
)

// scanner moves through a source, and passes on what it has moved over unless that is hidden.
// It does so before each wait for input, so only the beginning of what may be a tag is ever held back.
type scanner struct {
	source io.Reader
	emit   func(text []byte) error
	// err is the source's or emit's. Whatever is in buf is still scanned.
	err error

	// buf[:sent] is dealt with, buf[sent:pos] is moved over, and the rest is yet to be scanned.
	buf       []byte
	sent, pos int
	hidden    bool
	// base is the offset of buf in the source.
	base int64
}

func (s *scanner) offset() int64 { return s.base + int64(s.pos) }

// failure is err, unless that is the end of a whole source.
func (s *scanner) failure() error {
	if s.err == io.EOF { //nolint:errorlint // an error that only wraps it is a failure
		return nil
	}
	return s.err
}

func (s *scanner) flush() {
	if !s.hidden && s.pos > s.sent {
		if err := s.emit(s.buf[s.sent:s.pos]); err != nil {
			s.err = err
		}
	}
	s.sent = s.pos
}

// hide says whether what is moved over from here on is left out.
func (s *scanner) hide(hidden bool) {
	s.flush()
	s.hidden = hidden
}

// fill reports whether it got more input.
func (s *scanner) fill() bool {
	s.flush()
	s.buf = s.buf[:copy(s.buf, s.buf[s.pos:])]
	s.base, s.sent, s.pos = s.offset(), 0, 0
	n := 0
	for n == 0 && s.err == nil {
		n, s.err = s.source.Read(s.buf[len(s.buf):cap(s.buf)])
	}
	s.buf = s.buf[:len(s.buf)+n]
	return n > 0
}

// peek returns the byte i ahead, or -1 if the input ends first.
func (s *scanner) peek(i int) int {
	for s.pos+i >= len(s.buf) {
		if !s.fill() {
			return -1
		}
	}
	return int(s.buf[s.pos+i])
}

// matchLength returns how many bytes of text come next. It waits for no more input than it takes to tell.
func (s *scanner) matchLength(text string) (n int) {
	for n < len(text) && s.peek(n) == int(text[n]) {
		n++
	}
	return n
}

func (s *scanner) sees(text string) bool { return s.matchLength(text) == len(text) }

func (s *scanner) take(text string) bool {
	ok := s.sees(text)
	if ok {
		s.pos += len(text)
	}
	return ok
}

// seek moves to the next of the bytes, and reports whether there is one.
func (s *scanner) seek(anyOf string) bool {
	for {
		var i int
		if rest := s.buf[s.pos:]; len(anyOf) == 1 {
			i = bytes.IndexByte(rest, anyOf[0])
		} else {
			i = bytes.IndexAny(rest, anyOf)
		}
		if i >= 0 {
			s.pos += i
			return true
		}
		if s.pos = len(s.buf); !s.fill() {
			return false
		}
	}
}

// pass moves past the next end. As in Varnish, the byte that spoils one attempt does not begin
// the next, so ---> does not end a comment.
func (s *scanner) pass(end string) {
	for s.seek(end[:1]) {
		s.pos++
		if s.takeRest(end[1:]) {
			return
		}
	}
}

func (s *scanner) takeRest(text string) bool {
	for i := range len(text) {
		c := s.peek(0)
		if c >= 0 {
			s.pos++
		}
		if c != int(text[i]) {
			return false
		}
	}
	return true
}

// find returns where the rare byte first stands between two texts, or len(b).
// bytes.Index would stop at every first byte of before, and those are common.
func find(b []byte, before string, rare byte, after string) int {
	for at := 0; ; at++ {
		i := bytes.IndexByte(b[at:], rare)
		if i < 0 {
			return len(b)
		}
		if at += i; bytes.HasSuffix(b[:at], []byte(before)) && bytes.HasPrefix(b[at+1:], []byte(after)) {
			return at
		}
	}
}

// skip moves over the bytes that pass the test, and reports whether there were any.
func (s *scanner) skip(test func(c int) bool) (moved bool) {
	for test(s.peek(0)) {
		s.pos, moved = s.pos+1, true
	}
	return moved
}
