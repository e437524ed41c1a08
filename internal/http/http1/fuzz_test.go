package http1

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
)

// FuzzHead shows that a head ends at the same byte however the input arrives.
func FuzzHead(f *testing.F) {
	f.Add("GET / HTTP/1.1\r\nA: b\r\n\r\nnext", uint8(24))
	f.Add("a\n\r\r\n0123456789abcde\r\n\nnext", uint8(200))
	f.Fuzz(func(t *testing.T, input string, limit uint8) {
		whole := bufio.NewReaderSize(strings.NewReader(input), len(input))
		_, _ = whole.Peek(len(input))
		want := BufferedHead(whole)

		slow := trickle(input)
		got, err := ReadHead(slow, int(limit), nil, nil)
		if want == nil || len(want) > int(limit) {
			if err == nil || errors.Is(err, ErrTooLong) != (len(input) > int(limit)) {
				t.Fatalf("read %q, %v", got, err)
			}
			return
		}
		if rest, _ := io.ReadAll(slow); err != nil || !bytes.Equal(got, want) || string(rest) != input[len(want):] {
			t.Fatalf("read %q, %v and left %q, want %q", got, err, rest, want)
		}
	})
}

// FuzzChunks shows that a body that we take for whole has the same bytes, and the same end, for net/http.
func FuzzChunks(f *testing.F) {
	f.Add("2;a=b\r\nhi\r\n0\r\nT: 1\r\n\r\nnext")
	f.Add("1\r\na\r\n00\r\n\r\n\r\n")
	f.Add("0\r\n\nnext")
	f.Fuzz(func(t *testing.T, input string) {
		ours := bufio.NewReader(strings.NewReader(input))
		got, err := io.ReadAll(NewBodyReader(ours, Chunked))
		if err != nil {
			return
		}
		theirs := bufio.NewReaderSize(strings.NewReader("PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"+input), len(input)+64)
		req, _ := http.ReadRequest(theirs)
		want, err := io.ReadAll(req.Body)
		ourRest, _ := io.ReadAll(ours)
		theirRest, _ := io.ReadAll(theirs)
		if err != nil || !bytes.Equal(got, want) || !bytes.Equal(ourRest, theirRest) {
			t.Fatalf("we read %q before %q; net/http %q before %q, %v", got, ourRest, want, theirRest, err)
		}
	})
}

// FuzzFrames shows that a body comes back as it was framed, and never looks whole when it is cut.
func FuzzFrames(f *testing.F) {
	f.Add([]byte("0\r\n\r\nbody"), uint8(2), true, uint16(3))
	f.Add([]byte("body"), uint8(9), false, uint16(0))
	f.Fuzz(func(t *testing.T, body []byte, size uint8, chunked bool, cut uint16) {
		var framed []byte
		for piece := range slices.Chunk(body, int(size)+1) {
			framed = append(framed, bytes.Join(Frame(piece, chunked, false, ""), nil)...)
		}
		framed = append(framed, bytes.Join(Frame(nil, chunked, true, "T: 1\r\n"), nil)...)
		framing := int64(len(body))
		if chunked {
			framing = Chunked
		}
		r := NewBodyReader(trickle(string(framed)+"next"), framing)
		if got, err := io.ReadAll(r); err != nil || !bytes.Equal(got, body) || (r.Trailer() == "T: 1\r\n") != chunked {
			t.Fatalf("%q gave %q and %q, %v", framed, got, r.Trailer(), err)
		}
		if len(framed) > 0 {
			part := framed[:int(cut)%len(framed)]
			if _, err := io.ReadAll(NewBodyReader(trickle(string(part)), framing)); err == nil {
				t.Fatalf("%q looks whole", part)
			}
		}
	})
}
