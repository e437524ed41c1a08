package store

import (
	"strconv"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestNoClientPushesOutThePlainCopy(t *testing.T) {
	for _, kind := range []object.Kind{object.Content, object.Failure, object.HitForMiss} {
		s, plain := newStore(1<<20, 1<<20), request("k", "")
		want := put(s, plain, "a", 1)
		for i := range 3 * maxVariants {
			odd := request("k", object.Field("A", strconv.Itoa(i)))
			if kind == object.Content {
				odd.Scope += "\nx-host:" + strconv.Itoa(i)
			}
			c := copyFor(odd, "a", 1)
			c.Kind = kind
			s.Put(odd, c)
			s.Get(odd, kind)
		}
		if !same(s.Peek(plain, object.Content), want) || s.Stats().Copies != maxVariants {
			t.Errorf("after a flood of kind %d the copy is gone, or the key has %d", kind, s.Stats().Copies)
		}
	}
}
