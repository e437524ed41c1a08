package body

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const mib = 1 << 20

func expectUsed(t *testing.T, s *Tracker, use memory.Use, want int64) {
	t.Helper()
	if got := s.budget.Used(use); got != want {
		t.Errorf("%d bytes are charged as %v, want %d", got, use, want)
	}
}

func newTracker(budget, maxObject int64) *Tracker {
	return NewTracker(memory.NewBudget(budget), maxObject)
}

// stored returns a body of its own content, which the store has.
func stored(s *Tracker, size int) object.Body {
	content, id := noise(size), object.NewID()
	copy(content, id[:])
	b := s.Track(object.BodyOf(content))
	b.Retain(object.ByStore)
	return b
}

func TestABodyThatHasLeftTheStoreIsChargedOnceUntilItsLastReaderEnds(t *testing.T) {
	s := newTracker(8*mib, mib)
	b := stored(s, mib)
	whole, part := b.Open(""), b.Slice(10, 1000).Open("")
	expectUsed(t, s, memory.Retained, 0)

	b.Release(object.ByStore)
	expectUsed(t, s, memory.Retained, mib)
	whole.Close()
	whole.Close()
	expectUsed(t, s, memory.Retained, mib)
	if got, err := io.ReadAll(part); err != nil || !bytes.Equal(got, b.Bytes()[10:1010]) {
		t.Errorf("read %d bytes, %v", len(got), err)
	}
	part.Close()
	expectNothingCharged(t, s)
}

func TestPastFiveEighthsOfTheBudgetTheIdlestReferenceIsRevoked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := newTracker(8*mib, mib), make([]byte, 1)
		var readers []object.Stream
		for range 6 {
			readers = append(readers, s.Track(object.BodyOf(noise(mib))).Open(""))
			time.Sleep(time.Second)
			_, _ = readers[0].Read(p)
		}
		expectUsed(t, s, memory.Retained, 5*mib)
		for i, r := range readers {
			if _, err := r.Read(p); errors.Is(err, object.ErrInterrupted) != (i == 1) {
				t.Errorf("reader %d: %v", i, err)
			}
			r.Close()
		}
		expectNothingCharged(t, s)
	})
}

func TestARevokedReaderKeepsNoBytesAlive(t *testing.T) {
	s := newTracker(8*mib, 8*mib)
	b := stored(s, 6*mib)
	reader, content := b.Open(""), weak.Make(&b.Bytes()[0])
	defer reader.Close()
	b.Release(object.ByStore)
	if runtime.GC(); content.Value() != nil || s.Revoked() != 1 {
		t.Errorf("the bytes are alive, or %d bodies are revoked", s.Revoked())
	}
}

func TestABodyThatAFetchNeedsIsChargedAndNeverRevoked(t *testing.T) {
	s := newTracker(8*mib, 8*mib)
	b := stored(s, 6*mib)
	b.Retain(object.ByFetch)
	reader := b.Open("")
	expectNothingCharged(t, s)
	b.Release(object.ByStore)
	expectUsed(t, s, memory.Fetches, 6*mib)
	if _, err := reader.Read(make([]byte, 1)); err != nil {
		t.Error(err)
	}
	reader.Close()
	b.Release(object.ByFetch)
	expectNothingCharged(t, s)
}

func TestWhatWasCollectedIsRetainedForReadersThatStall(t *testing.T) {
	for name, size := range map[string]int{"stored": mib, "too large": 3 * mib} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, want := newTracker(8*mib, mib), noise(size)
				var readers []*Reader
				for range 8 {
					g, src := s.NewGrowing(func() {}), bytes.NewReader(want)
					readers = append(readers, g.NewReader().Until(t.Context()))
					go func() {
						_, err := g.Collect(src, -1)
						if errors.Is(err, ErrTooLarge) || errors.Is(err, ErrNoRoom) {
							err = g.Relay(src)
						}
						g.Finish("", err)
					}()
					synctest.Wait()
				}
				// The first ones have taken half of the budget, and the others stream.
				if retained := s.budget.Used(memory.Retained); retained < 3*mib || retained > 4*mib+mib/2 {
					t.Errorf("%d bytes are retained", retained)
				}
				expectUsed(t, s, memory.Growing, 0)
				for _, r := range readers {
					expectBody(t, readAll(r), want)
				}
				synctest.Wait()
				expectNothingCharged(t, s)
			})
		})
	}
}

func TestABodyIsSummarizedOnceForAllItsRanges(t *testing.T) {
	b, calls := stored(newTracker(8*mib, mib), mib), 0
	length := func(whole []byte) any {
		calls++
		return len(whole)
	}
	if first, second := b.Slice(10, 100).Summary(length), b.Summary(length); first != mib || second != mib || calls != 1 {
		t.Errorf("got %v and %v in %d calls", first, second, calls)
	}
}
