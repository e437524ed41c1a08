// Package logs keeps the lines that requests can cause from flooding the log.
package logs

import (
	"log/slog"
	"sync/atomic"

	"golang.org/x/time/rate"
)

// Limited is one kind of warning, written a few times and then once a second.
type Limited struct {
	log     *slog.Logger
	message string
	limiter *rate.Limiter
	dropped atomic.Int64
}

// NewLimited returns a warning with the message.
func NewLimited(log *slog.Logger, message string) *Limited {
	return &Limited{log: log, message: message, limiter: rate.NewLimiter(1, 5)}
}

// Warn writes the line if its turn has come, and says how many it stands for.
func (l *Limited) Warn(args ...any) {
	if !l.limiter.Allow() {
		l.dropped.Add(1)
		return
	}
	if n := l.dropped.Swap(0); n > 0 {
		args = append(args, "not_logged", n)
	}
	l.log.Warn(l.message, args...)
}
