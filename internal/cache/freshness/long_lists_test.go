package freshness

import (
	"fmt"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// numbered returns the format n times, filled in with 0 to n-1.
func numbered(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

func TestALongVarySelectsAsAShortOneDoes(t *testing.T) {
	vary := Vary(object.Field("Vary", numbered("X-%d,", 3*maxSearched)+"Accept-Language, Cookie"))
	h := object.Header("x_7: odd\r\nX-7: a , b\r\nCookie: a, b\r\nAccept-Language: DE;q=0.1, en\r\nOther: 1\r\nX-7: c\r\nX-90:\r\n")
	if got, want := appendSelector(nil, h, vary), appendSearched(nil, h, vary); string(got) != string(want) {
		t.Errorf("the selector is %q, want %q", got, want)
	}
}

func TestALongVaryTellsSpellingsApart(t *testing.T) {
	vary := Vary(object.Field("Vary", numbered("X-%d,", maxSearched)+"a-b, a_b, a.b"))
	seen := map[string]object.Header{}
	for _, h := range []object.Header{"", "a-b: 1\r\n", "a_b: 1\r\n", "a_b: 2\r\n", "a.b: 1\r\n", "a-b: 1\r\na_b: 1\r\n", "a-b:\r\n"} {
		selector := string(appendSelector(nil, h, vary))
		if other, taken := seen[selector]; taken {
			t.Errorf("%q and %q select the same variant", h, other)
		}
		seen[selector] = h
	}
}

func TestA304UpdatesEachOfManyFields(t *testing.T) {
	c := &object.Copy{Head: object.Head{Header: object.Header(numbered("H%d: old\r\n", 100) + "Kept: 1\r\nVary: " + numbered("a%d,", 50) + "\r\n")}}
	got := Update(c, object.Header(numbered("h%d: new\r\n", 100)+"Vary: "+numbered("A%d,", 52)+"a51\r\n"))
	want := "Kept: 1\r\nVary: " + numbered("a%d,", 50) + "\r\nVary: A50, A51\r\n" + numbered("h%d: new\r\n", 100)
	if string(got) != want {
		t.Errorf("the header is %q, want %q", got, want)
	}
}

func TestVariesOnMore(t *testing.T) {
	for _, c := range []struct {
		a, b string
		want bool
	}{
		{"a", "", true}, {"a,b", "a", true}, {"a,b", "b", true}, {"a,b,c", "a,c", true},
		{"", "", false}, {"a,b", "a,b", false}, {"a,bb", "b", false}, {"a,b,c", "a,d", false},
	} {
		if got := VariesOnMore(c.a, c.b); got != c.want {
			t.Errorf("VariesOnMore(%q, %q) = %t", c.a, c.b, got)
		}
	}
}
