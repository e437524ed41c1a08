package esi

import (
	"sync"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

// allowance is the part of PageSize that pays for work done ahead of the reader.
const allowance = 128 << 10

// account is the memory of one document's work ahead. That work only saves time, so if the
// budget has no room beyond the allowance, the document is assembled in step with its reader.
type account struct {
	mu     sync.Mutex
	used   int64
	charge memory.Charge
}

// take reports whether there is room for n more bytes. If so, give must follow.
func (a *account) take(n int64) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if more := a.used + n - allowance - a.charge.Size(); more > 0 && !a.charge.Grow(more) {
		return false
	}
	a.used += n
	return true
}

func (a *account) give(n int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.used -= n
	a.charge.Set(max(a.used-allowance, 0))
}
