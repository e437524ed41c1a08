package esi

import "fmt"

// Kind sorts problems.
type Kind uint8

// The kinds of problem. Only the last two can cut a page.
const (
	NotMarkup Kind = iota // the body does not begin with <, and is sent as it is
	Malformed             // a tag is wrong, and is left out
	TooDeep               // an include is left out
	TooMany               // an include is left out, as are those that are found later
	Failed                // a fragment could not be fetched, or was cut
	Panicked              // the stack is already in the log
)

func (k Kind) String() string {
	return [...]string{"not-markup", "malformed", "too-deep", "too-many", "failed", "panicked"}[k]
}

// Problem is something that went wrong in a document.
type Problem struct {
	Kind Kind
	// Target is the document's, and Offset the byte of it at which the tag begins.
	Target string
	Offset int64
	Err    error
}

func (p *Problem) Error() string {
	return fmt.Sprintf("ESI in %.200q at byte %d: %v", p.Target, p.Offset, p.Err)
}

func (p *Problem) Unwrap() error { return p.Err }
