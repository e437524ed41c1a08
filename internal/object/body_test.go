package object

import (
	"io"
	"strings"
	"testing"
)

// textStorage has its bytes in memory only if it says so.
type textStorage struct {
	Storage
	text     string
	inMemory bool
}

func (s textStorage) Open(offset, length int64) io.ReadCloser {
	return io.NopCloser(strings.NewReader(s.text[offset : offset+length]))
}

func (s textStorage) Bytes() []byte {
	if !s.inMemory {
		return nil
	}
	return []byte(s.text)
}

func TestARangeOfARangeIsTheSameInEveryForm(t *testing.T) {
	const text = "0123456789"
	for name, tc := range map[string]struct {
		whole  Body
		bytes  string
		offset int64
	}{
		"plain":         {BodyOf([]byte(text)), "345", 0},
		"in memory":     {BodyIn(textStorage{text: text, inMemory: true}, 10), "345", 3},
		"not in memory": {BodyIn(textStorage{text: text}, 10), "", 3},
	} {
		part := tc.whole.Slice(2, 7).Slice(1, 3)
		stream := part.Open("T: 1\r\n")
		if got, err := io.ReadAll(stream); string(got) != "345" || err != nil || stream.Trailer() != "T: 1\r\n" {
			t.Errorf("%s: read %q, %v, and the trailer %q", name, got, err, stream.Trailer())
		}
		if string(part.Bytes()) != tc.bytes || part.InMemory() != (tc.bytes != "") || part.Len() != 3 || part.Offset() != tc.offset {
			t.Errorf("%s: %d bytes at %d are %q", name, part.Len(), part.Offset(), part.Bytes())
		}
	}
}
