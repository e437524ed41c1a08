package store

import (
	"bytes"
	"errors"
	"io"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const mib = 1 << 20

func expectUsed(t *testing.T, s *Store, use memory.Use, want int64) {
	t.Helper()
	if got := s.memory.Used(use); got != want {
		t.Errorf("%d bytes are charged as %v, want %d", got, use, want)
	}
}

func TestALentBodyCountsOnceWhereverItsCopyGoes(t *testing.T) {
	req := request("k", "")
	for name, leave := range map[string]func(*Store){
		"retired":  func(s *Store) { s.Retire(req, object.Content, object.Now()) },
		"replaced": func(s *Store) { put(s, req, "", mib) },
		"evicted": func(s *Store) {
			for i := range 20 {
				put(s, request(strconv.Itoa(i), ""), "", mib)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := New(8*mib, mib)
			c := copyFor(req, "", 0)
			c.SetBody(noise(mib), "T: 1\r\n")
			s.Put(req, c)
			whole, rest := s.Lend(c, 0), s.Lend(c, 10)
			validated := *c
			s.Put(req, &validated)
			expectUsed(t, s, memory.Retained, 0)

			leave(s)
			if expectUsed(t, s, memory.Retained, mib); s.Stats().Bytes > 7*mib {
				t.Errorf("the copies still take %d bytes", s.Stats().Bytes)
			}
			whole.Close()
			whole.Close()
			expectUsed(t, s, memory.Retained, mib)
			if got, err := io.ReadAll(rest); err != nil || !bytes.Equal(got, c.Body[10:]) || rest.Trailer() != c.Trailer() {
				t.Errorf("read %d bytes, %v", len(got), err)
			}
			rest.Close()
			if expectNothingCharged(t, s); len(s.loans.all) != s.Stats().Copies {
				t.Errorf("%d loans for %d copies", len(s.loans.all), s.Stats().Copies)
			}
		})
	}
}

func TestPastFiveEighthsOfTheBudgetTheIdlestLoanIsRecalled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := New(8*mib, mib), make([]byte, 1)
		var readers []object.Stream
		for range 6 {
			readers = append(readers, s.Lend(&object.Copy{Body: noise(mib)}, 0))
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

func TestWorkTakesTheRoomOfCopiesAndThenOfLoans(t *testing.T) {
	s := New(112*mib, 16*mib)
	var readers []object.Stream
	for i := range 6 {
		readers = append(readers, s.Lend(put(s, request(strconv.Itoa(i), ""), "", 16*mib), 0))
	}
	work := s.memory.Charge(memory.Fetches)
	for work.Grow(mib) {
		if total := s.Stats().Bytes + s.memory.Used(memory.Retained) + work.Size(); total > 128*mib {
			t.Fatalf("%d MiB are live, with %d MiB of work", total/mib, work.Size()/mib)
		}
	}
	if expectUsed(t, s, memory.Retained, 0); work.Size() != 112*mib {
		t.Errorf("the work was refused at %d MiB", work.Size()/mib)
	}
	for _, r := range readers {
		r.Close()
	}
	work.Release()
	expectNothingCharged(t, s)
}

func TestAPinnedBodyIsChargedAndNeverRecalled(t *testing.T) {
	s, req := New(8*mib, 8*mib), request("k", "")
	c := put(s, req, "", 6*mib)
	unpin := s.Pin(c)
	expectNothingCharged(t, s)
	s.Retire(req, object.Content, object.Now())
	expectUsed(t, s, memory.Fetches, 6*mib)
	unpin()
	expectNothingCharged(t, s)
}

func TestWhatWasCollectedIsLentToReadersThatStall(t *testing.T) {
	for name, size := range map[string]int{"stored": mib, "too large": 3 * mib} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, want := New(8*mib, mib), noise(size)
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
				if retained := s.memory.Used(memory.Retained); retained < 3*mib || retained > 4*mib+mib/2 {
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
