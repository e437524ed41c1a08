package logs

import (
	"fmt"
	"io"
	"log/slog"
	"sync/atomic"
	"time"
)

const processBuffer = 512 << 10

var processDropped atomic.Int64

// Dropped returns how many lines of the process's own log have been lost.
func Dropped() int64 { return processDropped.Load() }

// New returns the process's own log, which never waits for out, and a function that flushes and ends it.
func New(out io.Writer, asJSON bool, level slog.Leveler) (log *slog.Logger, flush func()) {
	logger := func(w io.Writer) *slog.Logger {
		if asJSON {
			return slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level, ReplaceAttr: inWords}))
		}
		return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: level}))
	}
	direct := logger(out)
	w := NewWriter(out, processBuffer, &processDropped, func(lost int64, cause error) {
		direct.Warn("lost lines of this log", "lines", lost, "cause", cause)
	})
	return logger(w), w.Close
}

// inWords gives JSON what the text format shows, in place of a value's number or fields.
func inWords(_ []string, a slog.Attr) slog.Attr {
	switch v := a.Value.Any().(type) {
	case time.Time, error:
	case fmt.Stringer:
		a.Value = slog.StringValue(fmt.Sprint(v))
	}
	return a
}
