package program

import (
	"iter"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Fields is a header that VCL edits. Its strings may borrow; its slice is reused.
// It checks nothing: a value that a file computed goes through Task.FieldValue first.
type Fields struct{ list []field }

type field struct{ name, value string }

func (f *field) is(name string) bool {
	// Most names differ in length, and most that match are spelled alike.
	return len(f.name) == len(name) && (f.name == name || object.Is(f.name, name))
}

// Load replaces the contents with the fields of h, which it borrows.
func (f *Fields) Load(h object.Header) {
	f.Clear()
	for h != "" {
		name, value, _, rest := h.Next()
		f.list = append(f.list, field{name, value})
		h = rest
	}
}

// CopyFrom replaces the contents with those of other.
func (f *Fields) CopyFrom(other *Fields) {
	f.Clear()
	f.list = append(f.list, other.list...)
}

// Clear removes every field.
func (f *Fields) Clear() {
	clear(f.list)
	f.list = f.list[:0]
}

// Len returns the number of fields.
func (f *Fields) Len() int { return len(f.list) }

func (f *Fields) index(name string) int {
	for i := range f.list {
		if f.list[i].is(name) {
			return i
		}
	}
	return -1
}

// Get returns the value of the first field with the name.
func (f *Fields) Get(name string) (value string, ok bool) {
	if i := f.index(name); i >= 0 {
		return f.list[i].value, true
	}
	return "", false
}

// Set removes every field with the name and appends one, as Varnish does.
func (f *Fields) Set(name, value string) {
	f.Unset(name)
	f.Add(name, value)
}

// Add appends a field.
func (f *Fields) Add(name, value string) {
	f.list = append(f.list, field{name, value})
}

// Unset removes every field with the name.
func (f *Fields) Unset(name string) {
	if i := f.index(name); i >= 0 {
		f.unsetFrom(i, name)
	}
}

func (f *Fields) unsetFrom(start int, name string) {
	n := start
	for i := start; i < len(f.list); i++ {
		if !f.list[i].is(name) {
			f.list[n] = f.list[i]
			n++
		}
	}
	clear(f.list[n:])
	f.list = f.list[:n]
}

// UnsetFunc removes every field for which remove returns true.
func (f *Fields) UnsetFunc(remove func(name, value string) bool) {
	f.list = slices.DeleteFunc(f.list, func(x field) bool { return remove(x.name, x.value) })
}

// All yields the name and value of each field, in order.
func (f *Fields) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, x := range f.list {
			if !yield(x.name, x.value) {
				return
			}
		}
	}
}

// Append appends the fields in wire form.
func (f *Fields) Append(dst []byte) []byte {
	for _, x := range f.list {
		dst = append(append(dst, x.name...), ": "...)
		dst = append(append(dst, x.value...), "\r\n"...)
	}
	return dst
}

// Collect joins the fields with the name into the first of them.
func (f *Fields) Collect(name, separator string) {
	first := f.index(name)
	if first < 0 {
		return
	}
	var joined []byte
	for _, x := range f.list[first+1:] {
		if x.is(name) {
			if joined == nil {
				joined = append(joined, f.list[first].value...)
			}
			joined = append(append(joined, separator...), x.value...)
		}
	}
	f.unsetFrom(first+1, name)
	if joined != nil {
		f.list[first].value = string(joined)
	}
}

// detach copies the strings into one allocation of their own.
func (f *Fields) detach() {
	size := 0
	for _, x := range f.list {
		size += len(x.name) + len(x.value)
	}
	var b strings.Builder
	b.Grow(size)
	own := func(s string) string {
		b.WriteString(s)
		return b.String()[b.Len()-len(s):]
	}
	for i, x := range f.list {
		f.list[i] = field{own(x.name), own(x.value)}
	}
}
