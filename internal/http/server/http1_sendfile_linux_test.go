package server

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// withFile answers with all of its body but the first 1,000 bytes.
type withFile struct {
	echo
	storage
}

func (h *withFile) Lookup(_ *object.Request, reply *object.Reply) bool {
	reply.Head, reply.Body, reply.Length = object.Head{Status: 200}, h.part(len(h.bytes)-1000), int64(len(h.bytes)-1000)
	return true
}

func (h *withFile) part(length int) object.Body {
	return object.BodyIn(&h.storage, int64(len(h.bytes))).Slice(1000, int64(length))
}

// openFile gives h a file with the content.
func (h *withFile) openFile(t *testing.T, content []byte, mode int) *os.File {
	t.Helper()
	name := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(name, content, 0o600))
	file, err := os.OpenFile(name, mode, 0)
	check(t, err)
	t.Cleanup(func() { file.Close() })
	h.file, err = file.SyscallConn()
	check(t, err)
	return file
}

func TestABodyIsExactWhateverBecomesOfItsFile(t *testing.T) {
	body := make([]byte, 8<<20)
	_, _ = rand.Read(body)
	for name, tc := range map[string]struct {
		// The file has the first so many bytes.
		length, mode   int
		closed, stalls bool
	}{
		"whole":             {length: len(body)},
		"short":             {length: 1<<20 + 1},
		"refused":           {length: len(body), mode: os.O_WRONLY},
		"closed on the way": {length: len(body), closed: true},
		"a stalled reader":  {length: len(body), stalls: true},
	} {
		t.Run(name, func(t *testing.T) {
			// One byte differs, to show which of the two was sent.
			marked := bytes.Clone(body)
			marked[1000]++
			h := &withFile{storage: storage{bytes: body, opened: make(chan int, 1)}}
			file := h.openFile(t, marked[:tc.length], tc.mode)
			s := serve(t, h, time.Hour)

			in, fromFile := bufio.NewReader(send(t, s, getOf("/")+getOf("/")+getOf("/"))), false
			for range 3 {
				resp, err := http.ReadResponse(in, nil)
				check(t, err)
				if _, err = in.Peek(1); tc.closed {
					file.Close()
				}
				if check(t, err); tc.stalls {
					<-h.opened
					tc.stalls = false
				}
				got, err := io.ReadAll(resp.Body)
				if resp.Body.Close(); err != nil || !bytes.Equal(got[1:], body[1001:]) {
					t.Fatalf("got %d other bytes, %v", len(got), err)
				}
				fromFile = fromFile || got[0] == marked[1000]
			}
			// On a busy machine a deadline can pass before the first byte, but then the body is opened.
			if tc.mode == os.O_RDONLY && !fromFile && !tc.closed && len(h.opened) == 0 {
				t.Error("nothing came from the file")
			}
		})
	}
}

// sized answers /file/N and /plain/N with N bytes of its body. Only the former have a file.
type sized struct{ withFile }

func (h *sized) Lookup(req *object.Request, reply *object.Reply) bool {
	kind, size := path.Split(req.Target)
	n, _ := strconv.Atoi(size)
	reply.Head, reply.Body, reply.Length = object.Head{Status: 200}, object.BodyOf(h.bytes[1000:1000+n]), int64(n)
	if kind == "/file/" {
		reply.Body = h.part(n)
	}
	return true
}

// A range of a large body may be short, and still has the file.
func TestAReplyLeavesNothingOfItsFileToTheNext(t *testing.T) {
	h := &sized{withFile{storage: storage{bytes: make([]byte, 8<<20)}}}
	_, _ = rand.Read(h.bytes)
	h.openFile(t, h.bytes, os.O_RDONLY)
	s := serve(t, h, time.Hour)

	c := send(t, s, "")
	in, received := bufio.NewReader(c), 0
	ask := func(method, kind string, n int) {
		t.Helper()
		_, _ = fmt.Fprintf(c, "%s /%s/%d HTTP/1.1\r\nHost: h\r\n\r\n", method, kind, n)
		resp, err := http.ReadResponse(in, &http.Request{Method: method})
		check(t, err)
		defer resp.Body.Close()
		got, err := io.ReadAll(resp.Body)
		if err != nil || resp.ContentLength != int64(n) || method == "GET" && !bytes.Equal(got, h.bytes[1000:1000+n]) {
			t.Fatalf("%s /%s/%d: got %d other bytes of %d, %v", method, kind, n, len(got), resp.ContentLength, err)
		}
		received += len(got)
	}
	for _, n := range []int{maxInline, maxInline + 1, maxPrompt, maxPrompt + 1, 7 << 20} {
		for _, method := range []string{"GET", "HEAD"} {
			ask("GET", "file", n)
			ask(method, "plain", 100_000)
			ask(method, "file", n)
			ask(method, "plain", n)
			ask("GET", "plain", 1)
		}
	}

	// The connection ends only after its last reply is counted.
	check(t, c.CloseWrite())
	_, err := io.ReadAll(in)
	check(t, err)
	families, err := s.metrics.Registry.Gather()
	check(t, err)
	var sent int
	for _, f := range families {
		if f.GetName() == "coldframe_client_sent_bytes_total" {
			sent = int(f.Metric[0].Counter.GetValue())
		}
	}
	if sent != received {
		t.Errorf("counted %d bytes of %d", sent, received)
	}
}
