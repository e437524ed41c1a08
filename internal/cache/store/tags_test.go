package store

import (
	"slices"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestATagKeepsItsItemsAsItGrowsAndShrinks(t *testing.T) {
	twice := &object.Copy{Hidden: "Surrogate-Key: a a\r\n"}
	for size := 1; size < maxFew+3; size++ {
		x := newTagIndex()
		var items []itemID
		for i := range size {
			items = append(items, itemID(i+1))
			x.add(items[len(items)-1], twice)
		}
		for ; len(items) > 0; items = items[1:] {
			got := slices.Collect(x.items("a"))
			if len(got) != len(items) || slices.ContainsFunc(items, func(id itemID) bool { return !slices.Contains(got, id) }) {
				t.Fatalf("with %d of %d items left, the tag has %d, or not the same", len(items), size, len(got))
			}
			x.remove(items[0], twice)
		}
		if len(x.one)+len(x.few)+len(x.many) != 0 {
			t.Fatalf("%d items have left %+v behind", size, x)
		}
	}
}
