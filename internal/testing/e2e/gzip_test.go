package e2e

import (
	"bytes"
	"compress/gzip"
	"io"
	"strings"
)

func compress(text string) string {
	var b strings.Builder
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, text) // a Builder takes everything
	w.Close()
	return b.String()
}

// content is the body, decoded if it says that it is gzip and is. The caller holds m.mu.
func (m *message) content() []byte {
	if m.fields.get("Content-Encoding") != "gzip" {
		return m.body
	}
	r, err := gzip.NewReader(bytes.NewReader(m.body))
	if err != nil {
		return m.body
	}
	plain, err := io.ReadAll(r)
	if err != nil {
		return m.body
	}
	return plain
}
