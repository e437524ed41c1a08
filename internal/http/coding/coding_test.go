package coding

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

type source struct{ io.ReadCloser }

func (source) Trailer() object.Header { return "Sum: 1\r\n" }

func from(r io.Reader) object.Stream { return source{io.NopCloser(r)} }

func page(size int) []byte {
	random := rand.New(rand.NewPCG(1, 2))
	var p []byte
	for len(p) < size {
		p = fmt.Appendf(p, "<li class=\"item\"><a href=\"/product/%d\">%x</a></li>\n", random.IntN(1000), random.Uint32())
	}
	return p[:size]
}

// The standard library is the other party in these tests.
func zipped(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	w.Name = "name"
	_, _ = w.Write(data)
	w.Close()
	return out.Bytes()
}

func unzipped(data []byte) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}

func TestRoundTrip(t *testing.T) {
	noise := make([]byte, 100_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for _, data := range [][]byte{nil, page(1), page(300), page(history), page(http1.PieceSize), page(200_000), noise} {
		readers := []func(io.Reader) io.Reader{iotest.HalfReader, iotest.DataErrReader}
		if len(data) <= 300 {
			readers = append(readers, iotest.OneByteReader)
		}
		for _, reader := range readers {
			body := Gzip(from(reader(bytes.NewReader(data))))
			out, err := io.ReadAll(body)
			if got, err2 := unzipped(out); err != nil || err2 != nil || !bytes.Equal(got, data) || body.Trailer() == "" {
				t.Errorf("Gzip of %d bytes: got %d, %v, %v", len(data), len(got), err, err2)
			}
			body = Gunzip(from(reader(bytes.NewReader(zipped(data)))))
			if got, err := io.ReadAll(body); err != nil || !bytes.Equal(got, data) || body.Trailer() == "" {
				t.Errorf("Gunzip to %d bytes: got %d, %v", len(data), len(got), err)
			}
		}
	}
}

func TestGzipCompressesAcrossPieces(t *testing.T) {
	data := page(500_000)
	out, _ := io.ReadAll(Gzip(from(bytes.NewReader(data))))
	if whole := len(zipped(data)); len(out) > whole*11/10 {
		t.Errorf("%d bytes, against %d in one piece", len(out), whole)
	}
}

func TestGunzipEndsCleanlyOnlyAfterAWholeMember(t *testing.T) {
	member := zipped(page(300))
	two := bytes.Repeat(member, 2)
	for n := range len(two) + 1 {
		got, err := io.ReadAll(Gunzip(from(bytes.NewReader(two[:n]))))
		if whole := n > 0 && n%len(member) == 0; whole != (err == nil) || whole && len(got) != 300*n/len(member) {
			t.Errorf("%d of %d bytes: got %d, %v", n, len(two), len(got), err)
		}
	}
	for i := range member {
		bad := bytes.Clone(member)
		bad[i] ^= 0x10
		if got, err := io.ReadAll(Gunzip(from(bytes.NewReader(bad)))); err == nil && !bytes.Equal(got, page(300)) {
			t.Errorf("damage at byte %d went unnoticed", i)
		}
	}
	if _, err := io.ReadAll(Gunzip(from(bytes.NewReader(append(member, '\n'))))); err == nil {
		t.Error("junk after the end went unnoticed")
	}
}

func TestSourceErrorsPassThrough(t *testing.T) {
	cut := func(data []byte) object.Stream {
		return from(io.MultiReader(bytes.NewReader(data), iotest.ErrReader(object.ErrInterrupted)))
	}
	member := zipped(page(300))
	for n := range len(member) + 1 {
		if _, err := io.ReadAll(Gunzip(cut(member[:n]))); !errors.Is(err, object.ErrInterrupted) {
			t.Errorf("Gunzip, cut at %d: %v", n, err)
		}
	}
	out, err := io.ReadAll(Gzip(cut(page(300))))
	if got, err2 := unzipped(out); !errors.Is(err, object.ErrInterrupted) || err2 == nil || len(got) != 300 {
		t.Errorf("Gzip ended with %v, and its output with %v after %d bytes", err, err2, len(got))
	}
}

func TestPiecesGoOnAtOnceAndCloseInterrupts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		body := Gunzip(Gzip(source{r}))
		for _, piece := range []string{"a", "data: event\n\n", strings.Repeat("b", 50_000), "c"} {
			go func() { _, _ = io.WriteString(w, piece) }()
			got := make([]byte, len(piece))
			if _, err := io.ReadFull(body, got); err != nil || string(got) != piece {
				t.Fatalf("got %.20q, %v", got, err)
			}
		}
		go func() {
			synctest.Wait()
			body.Close()
		}()
		if _, err := io.ReadAll(body); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("ended with %v", err)
		}
	})
}

func TestStalledStreamsAreSmall(t *testing.T) {
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // empties the pools
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	plain := page(200_000)
	for name, c := range map[string]struct {
		code func(object.Stream) object.Stream
		data []byte
	}{"Gzip": {Gzip, plain}, "Gunzip": {Gunzip, zipped(plain)}} {
		before, bodies := heap(), make([]object.Stream, 100)
		for i := range bodies {
			bodies[i] = c.code(from(bytes.NewReader(c.data)))
			_, _ = bodies[i].Read(make([]byte, 100))
		}
		each := (heap() - before) / int64(len(bodies))
		if t.Logf("%s: %d bytes a stream", name, each); each > 100<<10 {
			t.Fail()
		}
		runtime.KeepAlive(bodies)
	}
}

func BenchmarkCoding(b *testing.B) {
	plain := page(100_000)
	run := func(code func(object.Stream) object.Stream, data []byte) func(*testing.B) {
		return func(b *testing.B) {
			b.SetBytes(int64(len(plain)))
			for b.Loop() {
				if err := http1.Pump(code(from(bytes.NewReader(data))), func([]byte, bool, object.Header) error { return nil }); err != nil {
					b.Fatal(err)
				}
			}
		}
	}
	b.Run("Gzip", run(Gzip, plain))
	b.Run("Gunzip", run(Gunzip, zipped(plain)))
}
