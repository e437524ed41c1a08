package api

import (
	"context"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// escapeNonASCII returns a target that someone has typed as a browser would send it.
func escapeNonASCII(target string) string {
	var escaped strings.Builder
	for _, c := range []byte(target) {
		if c < utf8.RuneSelf {
			escaped.WriteByte(c)
		} else {
			fmt.Fprintf(&escaped, "%%%02X", c)
		}
	}
	return escaped.String()
}

// orStoredSpelling returns the inspection, unless no node knows of its key and some node has the
// same URL in another spelling. Then it returns an inspection of that spelling, which says so.
func (c *Console) orStoredSpelling(ctx context.Context, in *Inspection, got *received) *Inspection {
	stored := storedSpelling(in)
	if stored == "" || got.Pass != "" {
		return in
	}
	respelled := *got
	host, target := stored.Split()
	respelled.Rewritten.Key, respelled.Rewritten.Host, respelled.Rewritten.Target = []byte(stored), []byte(host), []byte(target)
	other := c.inspect(ctx, in.URL, &respelled)
	other.Reason += fmt.Sprintf("; that is for the spelling %s, which is stored apart from %s", stored, in.Key)
	return other
}

func storedSpelling(in *Inspection) (stored object.Key) {
	for _, node := range in.Nodes {
		if node.Failure != nil {
			return ""
		}
		for _, c := range node.Copies {
			switch key := object.Key(c.Key); {
			case c.Key == in.Key:
				return ""
			case stored == "" && purge.Equivalent(key, object.Key(in.Key)):
				stored = key
			}
		}
	}
	return stored
}
