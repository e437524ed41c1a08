package coding

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// uneven gives its bytes in reads of random sizes.
type uneven struct {
	io.Reader
	random *rand.Rand
}

func (u uneven) Read(p []byte) (int, error) {
	return u.Reader.Read(p[:min(len(p), 1+u.random.IntN(40_000))])
}

func unevenly(data []byte, seed uint64) io.Reader {
	return uneven{bytes.NewReader(data), rand.New(rand.NewPCG(seed, 0))}
}

func compressed(data []byte, seed uint64) []byte {
	out, _ := io.ReadAll(Gzip(from(unevenly(data, seed))))
	return out
}

func interruptedAfter(data []byte, n int) object.Stream {
	if n >= len(data) {
		return from(unevenly(data, 0))
	}
	return from(io.MultiReader(unevenly(data[:n], 0), iotest.ErrReader(object.ErrInterrupted)))
}

func TestGzipWithinGivesTheSameBytesUnlessTheSourcePauses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		data := page(300_000)
		for seed := range uint64(3) {
			want, _ := io.ReadAll(Gzip(from(bytes.NewReader(data))))
			if got, err := io.ReadAll(GzipWithin(from(unevenly(data, seed)), time.Second)); err != nil || !bytes.Equal(got, want) {
				t.Errorf("seed %d: %d bytes, want %d: %v", seed, len(got), len(want), err)
			}
		}

		r, w := io.Pipe()
		body := Gunzip(GzipWithin(source{r}, time.Second))
		defer body.Close()
		for _, piece := range [][]byte{page(10), page(50_000), page(20)} {
			go func() { _, _ = w.Write(piece) }()
			got, began := make([]byte, len(piece)), time.Now()
			if _, err := io.ReadFull(body, got); err != nil || !bytes.Equal(got, piece) || time.Since(began) != time.Second {
				t.Fatalf("%d bytes: %v after %v", len(piece), err, time.Since(began))
			}
		}
	})
}

func TestASplicedBodyIsWhole(t *testing.T) {
	noise := make([]byte, 200_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for name, data := range map[string][]byte{"text": page(900_000), "noise": noise} {
		size := len(compressed(data, 0))
		for _, cuts := range [][]int{{size / 4}, {size - 1}, {size / 4, size / 2, size - 1000}} {
			budget := memory.NewBudget(1 << 30)
			cuts = append(cuts, 2*size)
			s := NewSplicer(interruptedAfter(compressed(data, 0), cuts[0]), budget)
			got, err := io.ReadAll(s)
			for i, cut := range cuts[1:] {
				if s.Close(); !errors.Is(err, object.ErrInterrupted) || !s.Spliceable() {
					t.Fatalf("%s %v: cannot splice after %v", name, cuts, err)
				}
				if err := s.Splice(interruptedAfter(compressed(data, uint64(i+1)), cut)); err != nil {
					t.Fatalf("%s %v: %v", name, cuts, err)
				}
				var more []byte
				more, err = io.ReadAll(s)
				got = append(got, more...)
			}
			if plain, err2 := unzipped(got); err != nil || err2 != nil || !bytes.Equal(plain, data) || s.Trailer() == "" {
				t.Errorf("%s %v: %d bytes, %v, %v", name, cuts, len(plain), err, err2)
			}
			if s.Close(); budget.Used(memory.Buffers)+budget.Used(memory.Requests) != 0 {
				t.Errorf("%s %v: still charged", name, cuts)
			}
		}
	}
}

func TestSpliceRefusesOtherText(t *testing.T) {
	data := page(300_000)
	changed := slices.Clone(data)
	changed[5] ^= 1
	for want, other := range map[error][]byte{ErrOtherText: changed, io.ErrUnexpectedEOF: data[:1000]} {
		s := NewSplicer(interruptedAfter(compressed(data, 0), 40_000), nil)
		_, _ = io.ReadAll(s)
		if s.Close(); !s.Spliceable() {
			t.Fatal("cannot splice")
		}
		err := s.Splice(from(bytes.NewReader(compressed(other, 1))))
		if more, _ := io.ReadAll(s); !errors.Is(err, want) || len(more) > 0 {
			t.Errorf("%v and %d more bytes, want %v", err, len(more), want)
		}
	}
}

func FuzzSplicerChangesNothing(f *testing.F) {
	noise := make([]byte, 150_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	f.Add([]byte(gzipHeader[:5]))
	f.Add(zipped(page(300)))
	f.Add(compressed(page(300), 0))
	f.Add(append([]byte(gzipHeader), noise...))
	for i := 0; i < len(noise); i += 5000 {
		copy(noise[i:], pieceEnd)
	}
	f.Add(compressed(noise, 0))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, r := range []io.Reader{unevenly(data, 0), iotest.OneByteReader(bytes.NewReader(data))} {
			s := NewSplicer(from(r), nil)
			if got, err := io.ReadAll(s); err != nil || !bytes.Equal(got, data) || cap(s.buf) > 2*spliceBuffer {
				t.Errorf("%d of %d bytes, with a buffer of %d: %v", len(got), len(data), cap(s.buf), err)
			}
		}
	})
}

func TestOtherGzipIsNotHeldBack(t *testing.T) {
	s := NewSplicer(interruptedAfter(zipped(page(300)), 50), nil)
	if got, _ := io.ReadAll(s); len(got) != 50 || s.Spliceable() {
		t.Errorf("%d bytes", len(got))
	}
}
