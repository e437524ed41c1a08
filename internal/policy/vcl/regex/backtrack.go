package regex

import (
	"errors"
	"fmt"
	"time"

	"github.com/dlclark/regexp2/v2"
)

const (
	// timeout is wall time, so it leaves room for a process that is kept off the CPU.
	timeout = 250 * time.Millisecond
	// maxStack lets a simple loop run over the longest header.
	maxStack = 1 << 20
)

// ErrTooHard is the failure of a match that needs too much time or memory.
var ErrTooHard = errors.New("the regular expression backtracks too much on this string")

var errNoSlot = fmt.Errorf("%w, or on too many long ones at once", ErrTooHard)

func init() { regexp2.SetTimeoutCheckPeriod(timeout / 10) }

// backtracker matches with regexp2.
type backtracker struct {
	re *regexp2.Regexp
	// notEmpty finds only a non-empty match at the starting position. It is nil if the pattern cannot match the empty string.
	notEmpty *regexp2.Regexp
}

func newBacktracker(tree *node) (b *backtracker, err error) {
	source := tree.source(forRegexp2)
	b = new(backtracker)
	if b.re, err = compileRegexp2(source); err == nil && tree.shortest == 0 {
		b.notEmpty, err = compileRegexp2(`\G(?:` + source + `)(?!\G)`)
	}
	return b, err
}

func compileRegexp2(source string) (*regexp2.Regexp, error) {
	re, err := regexp2.Compile(source, regexp2.RE2, regexp2.OptionMaxBacktrackingStackSize(maxStack))
	if err == nil {
		re.MatchTimeout = timeout
	}
	return re, err
}

// A match can take 8 MiB for its stack if the subject is long. So only a few such matches run at once.
const (
	longSubject = 4 << 10
	slotTimeout = 4 * timeout
)

var longMatches = make(chan struct{}, 4)

// acquireSlot waits, if the subject is long, until fewer than the limit of such matches run. Call done after the match.
func acquireSlot(length int) (done func(), err error) {
	if length <= longSubject {
		return func() {}, nil
	}
	select {
	case longMatches <- struct{}{}:
		return func() { <-longMatches }, nil
	case <-time.After(slotTimeout):
		return nil, errNoSlot
	}
}

func (b *backtracker) match(s string) (ok bool, err error) {
	done, err := acquireSlot(len(s))
	if err != nil {
		return false, err
	}
	defer done()
	if isASCII(s) {
		ok, err = b.re.MatchString(s)
	} else {
		ok, err = b.re.MatchRunes(runesOf(s))
	}
	if err != nil {
		return false, ErrTooHard
	}
	return ok, nil
}

// backtrackFrom is find by regexp2.
func (s *search) backtrackFrom(g *groups, from int, mayBeEmpty bool) (_ bool, err error) {
	if s.runes == nil {
		if s.releaseSlot, err = acquireSlot(len(s.subject)); err != nil {
			return false, err
		}
		s.runes, s.deadline = runesOf(s.subject), time.Now().Add(timeout)
	}
	for ; from <= len(s.runes); from++ {
		found, err := s.first(s.backtrack.re, g, from)
		if !found || mayBeEmpty || g[0].end > g[0].start {
			return found, err
		}
		from = g[0].start
		if found, err = s.first(s.backtrack.notEmpty, g, from); found || err != nil {
			return found, err
		}
	}
	return false, nil
}

func (s *search) first(re *regexp2.Regexp, g *groups, from int) (found bool, err error) {
	err = re.FindRunesMatches(s.runes, from, func(m regexp2.MatchView) bool {
		*g, found = groups{}, true
		for i := range g {
			if start, length, ok := m.GroupRange(i); ok {
				g[i] = span{start, start + length}
			}
		}
		return false
	})
	if err != nil || time.Until(s.deadline) < 0 {
		return false, ErrTooHard
	}
	return found, nil
}

func runesOf(s string) []rune {
	runes := make([]rune, len(s))
	for i := range runes {
		runes[i] = runeOf(s[i])
	}
	return runes
}
