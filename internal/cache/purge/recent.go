package purge

import (
	"cmp"
	"slices"
)

// Recent returns the last n entries that are the whole cluster's, newest first.
func (l *Log) Recent(n int) (recent []*Entry) {
	l.index.Lock()
	defer l.index.Unlock()
	for _, c := range l.chains {
		recent = append(recent, c.entries[max(0, len(c.entries)-n):]...)
	}
	slices.Reverse(recent) // for those that a coarse clock cannot tell apart
	slices.SortStableFunc(recent, func(a, b *Entry) int { return cmp.Compare(b.Applied, a.Applied) })
	return recent[:min(n, len(recent))]
}
