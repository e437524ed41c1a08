package logs

import (
	"bytes"
	"errors"
	"io"
	"os"
	"sync/atomic"
	"time"
)

const (
	// flushTimeout is how long a reader that is stuck can keep the process from ending.
	flushTimeout = 2 * time.Second
	// pipeAtom is the most that a pipe keeps in one piece when others write to it too.
	pipeAtom = 4096
)

var errSlow = errors.New("they came faster than they could be written")

// Writer is a spool, and the goroutine that writes it out.
type Writer struct {
	*Spool
	stop, done chan struct{}
}

// NewWriter starts writing to out. Lines that are lost are added to dropped, and told
// to report, on the writer's goroutine. Close must follow.
func NewWriter(out io.Writer, limit int, dropped *atomic.Int64, report func(lost int64, cause error)) *Writer {
	w := &Writer{NewSpool(limit, dropped), make(chan struct{}), make(chan struct{})}
	go func() {
		defer close(w.done)
		var torn bool
		_ = w.Drain(w.stop, func(lines []byte, lost int64) error { // it never fails: a full disk may get room again
			if torn { // so that half a line does not spoil the next
				_, err := out.Write([]byte{'\n'})
				torn = err != nil
			}
			cause := errSlow
			if n, err := writeLines(out, lines); err != nil {
				unwritten := countLines(lines[n:])
				dropped.Add(unwritten)
				lost, cause, torn = lost+unwritten, err, torn || n > 0 && lines[n-1] != '\n'
			}
			if lost > 0 {
				report(lost, cause)
			}
			return nil
		})
	}()
	return w
}

// writeLines writes to the standard streams, which may be one pipe, in pieces that cannot be mixed up.
func writeLines(out io.Writer, lines []byte) (written int, err error) {
	for err == nil && written < len(lines) {
		piece := lines[written:]
		if len(piece) > pipeAtom && (out == os.Stdout || out == os.Stderr) {
			if end := bytes.LastIndexByte(piece[:pipeAtom], '\n'); end >= 0 {
				piece = piece[:end+1]
			}
		}
		var n int
		n, err = out.Write(piece)
		written += n
	}
	return written, err
}

// Close writes what is left, unless the reader is stuck.
func (w *Writer) Close() {
	close(w.stop)
	select {
	case <-w.done:
	case <-time.After(flushTimeout):
	}
}
