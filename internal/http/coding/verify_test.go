package coding

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/iotest"
	"testing/synctest"
)

func TestVerifyAndCheck(t *testing.T) {
	good := zipped(page(100_000))
	flipped := func(at int) []byte {
		body := slices.Clone(good)
		body[at] ^= 1
		return body
	}
	for _, tt := range []struct {
		name  string
		body  []byte
		valid bool
	}{
		{"one member", good, true},
		{"two members", slices.Concat(good, good), true},
		{"an empty member", zipped(nil), true},
		{"nothing", nil, false},
		{"plain text", page(300), false},
		{"text before", slices.Concat([]byte("Warning\n"), good), false},
		{"a byte after", slices.Concat(good, []byte("\n")), false},
		{"text after", slices.Concat(good, page(300)), false},
		{"cut in the data", good[:len(good)/2], false},
		{"cut in the trailer", good[:len(good)-1], false},
		{"a cut second member", slices.Concat(good, good[:5]), false},
		{"changed data", flipped(len(good) / 2), false},
		{"a wrong checksum", flipped(len(good) - 8), false},
		{"a wrong size", flipped(len(good) - 4), false},
	} {
		if err := Check(tt.body); tt.valid && err != nil || !tt.valid && !errors.Is(err, ErrCorrupt) {
			t.Errorf("%s: Check returned %v", tt.name, err)
		}
		for _, reader := range []func(io.Reader) io.Reader{iotest.HalfReader, iotest.DataErrReader, iotest.OneByteReader} {
			for _, length := range []int64{-1, int64(len(tt.body))} {
				body := Verify(from(reader(bytes.NewReader(tt.body))), length)
				got, err := io.ReadAll(body)
				switch {
				case tt.valid && (err != nil || !bytes.Equal(got, tt.body) || body.Trailer() == ""),
					!tt.valid && !errors.Is(err, ErrCorrupt),
					!tt.valid && length > 0 && int64(len(got)) == length:
					t.Errorf("%s, with the length %d: Verify passed on %d bytes, and then %v", tt.name, length, len(got), err)
				}
			}
		}
	}
}

func TestVerifyDoesNotBlameGzipForACutConnection(t *testing.T) {
	reset := errors.New("reset")
	_, err := io.ReadAll(Verify(from(io.MultiReader(bytes.NewReader(zipped(page(300))[:50]), iotest.ErrReader(reset))), -1))
	if !errors.Is(err, reset) || errors.Is(err, ErrCorrupt) {
		t.Errorf("got %v", err)
	}
}

// The bubble also fails the test if Close leaves the decoder's goroutine behind.
func TestVerifyHoldsNothingBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		body := Verify(source{r}, -1)
		defer body.Close()
		start := zipped(page(300))[:30]
		go func() { _, _ = w.Write(start) }()
		if n, err := body.Read(make([]byte, 100)); n != len(start) || err != nil {
			t.Errorf("got %d of %d bytes: %v", n, len(start), err)
		}
	})
}
