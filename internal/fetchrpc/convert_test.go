package fetchrpc

import (
	"testing"

	"github.com/coldframe-cache/coldframe/internal/memory"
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
		m := new(responseFrame).encode(&object.Response{Copy: c}, 0)
		got := decodeResponse(m, 0).Copy
		if string(m.Hidden) != want || got.Hidden != c.Hidden || got.ESI != c.ESI || got.Abandoned() != c.Abandoned() {
			t.Errorf("sent %q, want %q; received %+v", m.Hidden, want, got)
		}
	}
}

func TestOnlyItsFlagMakesAFailureShed(t *testing.T) {
	flagged := &object.Copy{Kind: object.Failure}
	flagged.SetShed()
	worded := &object.Copy{Kind: object.Failure, Head: object.Head{Header: object.Field(object.CauseField, memory.ErrExhausted.Error())}}
	for c, want := range map[*object.Copy]bool{flagged: true, worded: false} {
		if got := decodeResponse(new(responseFrame).encode(&object.Response{Copy: c}, 0), 0).Copy; got.Shed() != want {
			t.Errorf("with the header %q, shed is %t", c.Header, got.Shed())
		}
	}
}
