package program

import "testing"

func TestARemovedFieldLeavesNoTrace(t *testing.T) {
	var f, other Fields
	f.Load("A: 1\r\nB: 2\r\na: 3\r\nC: 4\r\nc: 5\r\n")
	f.Unset("a")
	f.Collect("C", ", ")
	for range 1000 {
		f.Set("B", "6")
	}
	if cap(f.list) > 16 {
		t.Errorf("two fields have room for %d", cap(f.list))
	}
	f.Set("D", "")
	f.Unset("D")
	other.CopyFrom(&f)
	other.detach()
	other.UnsetFunc(func(name, _ string) bool {
		if name == "" {
			t.Error("UnsetFunc was asked about a gap")
		}
		return false
	})
	for _, h := range []*Fields{&f, &other} {
		_, hasGap := h.Get("")
		if got := string(h.Append(nil, everyField)); got != "C: 4, 5\r\nB: 6\r\n" || hasGap {
			t.Errorf("got %q, and a field with no name: %v", got, hasGap)
		}
	}
}
