package cluster

import (
	"errors"
	"log/slog"
	"maps"
	"strings"
	"sync"
	"time"
)

const (
	// A refused node tries every second, for ever, and is logged once in refusalInterval.
	refusalInterval = time.Minute
	maxRefusals     = 64
)

var (
	errProtocol  = errors.New("incompatible protocol version")
	errNameTaken = errors.New("duplicate name")
)

// refusals logs why two nodes stay apart. Each address has its own turn, so a noisy one hides no other.
type refusals struct {
	log *slog.Logger

	mu     sync.Mutex
	logged map[[2]string]time.Time
}

func (r *refusals) warn(message, address string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.logged == nil {
		r.logged = map[[2]string]time.Time{}
	}
	maps.DeleteFunc(r.logged, func(_ [2]string, at time.Time) bool { return time.Since(at) >= refusalInterval })
	if key := [2]string{message, address}; r.logged[key].IsZero() && len(r.logged) < maxRefusals {
		r.logged[key] = time.Now()
		r.log.Warn(message, append([]any{"address", address}, args...)...)
	}
}

// secretMismatch returns, in our words, what an error of memberlist's says about secrets, or "".
func secretMismatch(text string) string {
	switch text = strings.ToLower(text); {
	case strings.Contains(text, "no installed keys could decrypt"):
		return "wrong secret"
	case strings.Contains(text, "remote state is not encrypted"):
		return "it has no secret, and this node has one"
	case strings.Contains(text, "encryption is not configured"):
		return "it has a secret, and this node has none"
	}
	return ""
}
