package memory

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestHeadsThatHaveBeenReadNeverWaitForEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := NewBudget(0)
		const size = 256 << 10
		var read []*HeadCharge
		for c := b.HeadCharge(); c.AwaitRead(t.Context(), size) == nil; c = b.HeadCharge() {
			read = append(read, c)
		}
		if len(read) != spare/8/size {
			t.Fatalf("%d heads are read at once", len(read))
		}
		// Even the costliest finishes, and on a node that has no room for anything else.
		others := b.Charge(Requests)
		others.Set(spare)
		for _, c := range read {
			if err := c.AwaitWork(t.Context(), 1<<30); err != nil {
				t.Fatal(err)
			}
			c.Release()
		}
		if err := b.HeadCharge().AwaitRead(t.Context(), size); !errors.Is(err, ErrExhausted) || b.Used(Heads) != 0 {
			t.Errorf("got %v, with %d bytes charged", err, b.Used(Heads))
		}
		time.AfterFunc(time.Second, others.Release)
		if err := b.HeadCharge().AwaitRead(t.Context(), size); err != nil {
			t.Errorf("with room after a second: %v", err)
		}
	})
}
