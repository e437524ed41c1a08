package fetchrpc

import (
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestFlagsTravelAsEarlierReleasesExpect(t *testing.T) {
	abandoned := &object.Copy{Kind: object.Failure}
	abandoned.SetAbandoned()
	for want, c := range map[string]*object.Copy{
		"Xkey: a\r\n":            {Hidden: "Xkey: a\r\n"},
		"@esi: 1\r\nXkey: a\r\n": {Hidden: "Xkey: a\r\n", ESI: true},
		"@abandoned: 1\r\n":      abandoned,
	} {
		m := encodeResponse(&object.Response{Copy: c}, 0)
		got := decodeResponse(m, 0).Copy
		if string(m.Hidden) != want || got.Hidden != c.Hidden || got.ESI != c.ESI || got.Abandoned() != c.Abandoned() {
			t.Errorf("sent %q, want %q; received %+v", m.Hidden, want, got)
		}
	}
}
