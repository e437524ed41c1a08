package origin

import (
	"context"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

type buggy struct{ upload }

func (buggy) Read([]byte) (int, error) { panic("a bug") }

func TestAPanicInAnUploadCutsItsConnection(t *testing.T) {
	p, before := pool(t, Config{MaxConnections: 1}, serve(t, always(""))), panics.Count()
	_, err := p.Do(t.Context(), &object.Request{Method: "POST", Host: "site", Target: "/", Length: 4, Body: buggy{}})
	if n := panics.Count() - before; KindOf(err) != Reset || n != 1 || slotsInCap(p) != 0 {
		t.Errorf("%v, counted %d, %d slots taken", err, n, slotsInCap(p))
	}
}

// A caller that panics never closes its response.
func TestTheEndOfItsContextFreesAResponsesSlot(t *testing.T) {
	p := pool(t, Config{MaxConnections: 1}, serve(t, always(sized(big))))
	ctx, cancel := context.WithCancel(t.Context())
	resp, err := p.Do(ctx, request("GET"))
	cancel()
	if err != nil || resp.Stream == nil {
		t.Fatalf("%+v, %v", resp, err)
	}
	expect(t, p, "GET", Kind(big))
}
