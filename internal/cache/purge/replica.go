package purge

import "github.com/coldframe-cache/coldframe/internal/object"

// Admit calls store with a copy from another node, as the entries that that
// node's vector lacks leave it, unless they remove it. No entry can come between
// the test and the store. The vector must be from before the copy was looked up.
func (l *Log) Admit(sender Vector, c *object.Copy, store func(*object.Copy)) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	subject := Subject{Copy: c}
	for recorder, chain := range l.chains {
		has := sender[recorder]
		if has < chain.trimmed() {
			return // an entry that has been trimmed may have matched
		}
		for _, e := range chain.entries[min(has, chain.last)-chain.trimmed():] {
			if e.Matches(&subject) {
				if c = e.Affect(c); c == nil {
					return
				}
			}
		}
	}
	store(c)
}
