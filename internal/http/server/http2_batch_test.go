package server

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	mathrand "math/rand/v2"
	"testing"
	"testing/synctest"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

func TestABatchKeepsEveryByteInOrder(t *testing.T) {
	for name, taken := range map[string]int64{"with room": 0, "with none": 1 << 30} {
		t.Run(name, func(t *testing.T) {
			budget := memory.NewBudget(1 << 20)
			budget.Adjust(memory.Requests, taken)
			var b batch
			var got, want []byte
			sends := 0
			b.init(budget, func(p []byte) error {
				got, sends = append(got, p...), sends+1
				return nil
			})
			const writes = 2000
			p := make([]byte, 2*recordSize)
			for range writes {
				n := 1 + mathrand.N(len(p)>>mathrand.N(10))
				_, _ = rand.Read(p[:n])
				if want = append(want, p[:n]...); b.write(p[:n]) != nil {
					t.Fatal("a write failed")
				}
			}
			if b.close(); b.write(p[:1]) == nil {
				t.Error("a write was taken after the end")
			}
			if !bytes.Equal(got, want) || (sends < writes) != (taken == 0) || budget.Used(memory.Buffers) != 0 {
				t.Errorf("sent %d bytes of %d in %d calls, and %d are still charged", len(got), len(want), sends, budget.Used(memory.Buffers))
			}
		})
	}
}

func TestAStalledBatchIsChargedAndHoldsUpItsWriter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		budget, outcome, second := memory.NewBudget(1<<20), make(chan error), make(chan error, 1)
		var b batch
		b.init(budget, func([]byte) error { return <-outcome })
		if err := b.write([]byte("a")); err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		go func() { second <- b.write([]byte("b")) }()
		if synctest.Wait(); len(second) > 0 || budget.Used(memory.Buffers) != batchCost {
			t.Errorf("%d writes went ahead, and %d bytes are charged", len(second), budget.Used(memory.Buffers))
		}
		outcome <- io.ErrClosedPipe
		if err := <-second; !errors.Is(err, io.ErrClosedPipe) || budget.Used(memory.Buffers) != 0 {
			t.Errorf("got %v, and %d bytes are charged", err, budget.Used(memory.Buffers))
		}
	})
}
