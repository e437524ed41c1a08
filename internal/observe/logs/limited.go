// Package logs writes logs that never hold up a request, and that requests cannot flood.
package logs

import (
	"context"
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
	if l.Due(slog.LevelWarn) {
		l.Log(slog.LevelWarn, args...)
	}
}

// Due reports whether a line's turn has come, for callers that must not allocate unless it has. Log is then to follow.
func (l *Limited) Due(level slog.Level) bool {
	if !l.log.Enabled(context.Background(), level) {
		return false
	}
	due := l.limiter.Allow()
	if !due {
		l.dropped.Add(1)
	}
	return due
}

// Log writes a line that is due.
func (l *Limited) Log(level slog.Level, args ...any) {
	if n := l.dropped.Swap(0); n > 0 {
		args = append(args, "not_logged", n)
	}
	l.log.Log(context.Background(), level, l.message, args...)
}
