package front

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/metrics"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// twinned answers with all of its body but the first 1,000 bytes.
type twinned struct {
	echo
	body []byte
	twin syscall.RawConn
	lent chan struct{}
}

func (h *twinned) Lookup(_ *object.Request, reply *object.Reply) bool {
	reply.Head, reply.Body, reply.Length = object.Head{Status: 200}, h.body[1000:], int64(len(h.body)-1000)
	reply.Source.Lender = h
	return true
}

func (h *twinned) Twin(object.Source, []byte) (syscall.RawConn, int) { return h.twin, 1000 }

func (h *twinned) Lend(_ context.Context, _ object.Source, rest []byte) object.Body {
	select {
	case h.lent <- struct{}{}:
	default:
	}
	return stream{bytes.NewReader(rest)}
}

func TestABodyIsExactWhateverBecomesOfItsTwin(t *testing.T) {
	body := make([]byte, 8<<20)
	_, _ = rand.Read(body)
	for name, tc := range map[string]struct {
		// The twin has the first so many bytes.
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
			marked, path := bytes.Clone(body), filepath.Join(t.TempDir(), "twin")
			marked[1000]++
			check := func(err error) {
				if t.Helper(); err != nil {
					t.Fatal(err)
				}
			}
			check(os.WriteFile(path, marked[:tc.length], 0o600))
			file, err := os.OpenFile(path, tc.mode, 0)
			check(err)
			defer file.Close()
			h := &twinned{body: body, lent: make(chan struct{}, 1)}
			h.twin, err = file.SyscallConn()
			check(err)
			l, err := net.Listen("tcp", "127.0.0.1:0")
			check(err)
			s := Serve(l, h, Limits{IdleTimeout: time.Hour}, metrics.New(), slog.New(slog.DiscardHandler))
			t.Cleanup(func() { s.Shutdown(t.Context()) })

			in, fromTwin := bufio.NewReader(send(t, s, getOf("/")+getOf("/")+getOf("/"))), false
			for range 3 {
				resp, err := http.ReadResponse(in, nil)
				check(err)
				if _, err = in.Peek(1); tc.closed {
					file.Close()
				}
				if check(err); tc.stalls {
					<-h.lent
					tc.stalls = false
				}
				got, err := io.ReadAll(resp.Body)
				if resp.Body.Close(); err != nil || !bytes.Equal(got[1:], body[1001:]) {
					t.Fatalf("got %d other bytes, %v", len(got), err)
				}
				fromTwin = fromTwin || got[0] == marked[1000]
			}
			// On a busy machine a deadline can pass before the first byte, but then there is a loan.
			if tc.mode == os.O_RDONLY && !fromTwin && !tc.closed && len(h.lent) == 0 {
				t.Error("nothing came from the twin")
			}
		})
	}
}
