package purge

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func must(r Rule, err error) Rule {
	if err != nil {
		panic(err)
	}
	return r
}

func tagged(key object.Key, tags string) *object.Copy {
	return &object.Copy{Key: key, Hidden: object.Field("Surrogate-Key", tags), Life: object.Lifetime{Born: object.Now(), TTL: time.Hour}}
}

func TestWhatARuleMatches(t *testing.T) {
	c := tagged("a.com/x", "one two")
	for i, tt := range []struct {
		rule           Rule
		matches, byKey bool
	}{
		{Rule{}, false, false},
		{All(), true, true},
		{must(URL("A.com:80", "/x")), true, true},
		{must(URL("a.com:443", "/x")), true, true},
		{must(URL("a.com:8080", "/x")), false, false},
		{must(URL("a.com", "/X")), false, false},
		{must(Tags("zero", "two")), true, false},
		{must(Tags("on", "One", "a.com/x")), false, false},
		{must(must(Tags("one")).Where(Condition{FieldHost, Equal, "a.com"})), true, false},
		{must(must(Tags("one")).Where(Condition{FieldHost, Equal, "b.com"})), false, false},
		{must(All().Where(Condition{FieldHost, Equal, "b.com"})), false, false},
	} {
		if matches, byKey := tt.rule.Matches(&Subject{Copy: c}), tt.rule.MatchesKey(c.Key); matches != tt.matches || byKey != tt.byKey {
			t.Errorf("%d, %s: matches %t, by its key %t", i, &tt.rule, matches, byKey)
		}
	}
}

func TestBadNames(t *testing.T) {
	cause := func(_ Rule, err error) string { return fmt.Sprint(err) }
	for _, tt := range [][2]string{
		{cause(URL("", "/")), "needs a host"},
		{cause(URL("a/b", "/")), "needs a host"},
		{cause(URL("a", "x")), "begins with /"},
		{cause(Tags()), "no tag is named"},
		{cause(Tags("a", "")), "is empty"},
		{cause(Tags("a\nb")), "line break"},
		{cause(Tags(strings.Repeat("a", maxNames))), "256 KiB"},
	} {
		if !strings.Contains(tt[0], tt[1]) {
			t.Errorf("%s, want %q", tt[0], tt[1])
		}
	}
}

func TestStringIsShortAndWhole(t *testing.T) {
	r := must(Tags("a" + strings.Repeat("é", 1000)))
	if s := r.String(); len(s) > 600 || !utf8.ValidString(s) || !strings.HasSuffix(s, "(2001 bytes)") {
		t.Errorf("%q", s)
	}
}

func TestAffect(t *testing.T) {
	life := func(ttl, grace, keep time.Duration) object.Lifetime {
		return object.Lifetime{Born: 1000, TTL: ttl, Grace: grace, Keep: keep, Validator: 7}
	}
	c := &object.Copy{Life: life(100, 10, 50)}
	for name, tt := range map[string]struct {
		age, grace time.Duration
		want       object.Lifetime
	}{
		"fresh":                  {30, 0, life(30, 10, 50)},
		"born after the entry":   {-5, 0, life(0, 10, 50)},
		"stale already":          {105, 0, c.Life},
		"a shorter grace":        {30, 5, life(30, 10, 50)},
		"a longer grace":         {30, 40, life(30, 40, 50)},
		"grace taken from keep":  {30, 100, life(30, 100, 30)},
		"grace past the end":     {30, 1000, life(30, 130, 0)},
		"more grace while stale": {105, 40, life(100, 40, 20)},
	} {
		e := Entry{Rule: Rule{Soft: true, Grace: tt.grace}, Applied: c.Life.Born.Add(tt.age)}
		got := e.Affect(c)
		if got.Life != tt.want || (got == c) != (tt.want == c.Life) || e.Affect(got) != got {
			t.Errorf("%s: %+v, want %+v, in a new copy only if that is a change", name, got.Life, tt.want)
		}
	}
	if c.Life != life(100, 10, 50) || new(Entry).Affect(c) != nil {
		t.Error("a soft entry changed the copy in place, or a hard one left it")
	}
}

func TestTagsOf(t *testing.T) {
	for fields, want := range map[object.Header][]string{
		"surrogate-key: a  b,c\r\nETag: x\r\nXKEY: d,\te\r\n":                                {"a", "b", "c", "d", "e"},
		"Cache-Tags: a\r\nPurge-Cache-Tags: b\r\nX-Cache-Tags: c\r\nX-Magento-Tags: ,d,\r\n": {"a", "b", "c", "d"},
		`Cache-Groups: "a b";p=1, "c\"d"` + "\r\n":                                           {"a b", `c"d`},
		"Cache-Groups: a, b\r\n":                                                             {"a", "b"},
		`Cache-Groups: "a" "b` + "\r\n":                                                      {"a", "b"},
		"Cache-Groups: \r\nxkey: ,\r\n":                                                      nil,
	} {
		if got := slices.Collect(TagsOf(fields)); !slices.Equal(got, want) {
			t.Errorf("%q: %q", fields, got)
		}
	}
}

func TestKeepTags(t *testing.T) {
	for _, tt := range []struct{ old, updated, want object.Header }{
		{"xkey: a b\r\n", "XKey: b,a c\r\n", "XKey: b,a c\r\n"},
		{"xkey: a b c\r\nSurrogate-Control: x\r\n", "xkey: b\r\n", "xkey: b\r\nxkey: a,c\r\n"},
		{"xkey: a\r\n", "Cache-Tags: a\r\n", "Cache-Tags: a\r\nxkey: a\r\n"},
		{`Cache-Groups: "a \"b", "c"` + "\r\n", "", `Cache-Groups: "a \"b","c"` + "\r\n"},
	} {
		got := KeepTags(tt.old, tt.updated)
		if got != tt.want {
			t.Errorf("%q and %q: %q", tt.old, tt.updated, got)
		}
		if again := KeepTags(got, tt.updated); again != got {
			t.Errorf("a second 304 makes %q of %q", again, got)
		}
	}
}

func TestGroupsStayOnTheirHost(t *testing.T) {
	// The last is the key of a copy that came over https on port 80.
	for _, host := range []object.Key{"a.com", "a.com:8080", "a.com:80"} {
		r, asked := Groups(host+"/form", "Cache-Group-Invalidation: \"x\"\r\nCache-Group-Invalidation: \"y z\"\r\n")
		matches := func(key object.Key, groups string) bool {
			return r.Matches(&Subject{Copy: &object.Copy{Key: key, Hidden: object.Field("Cache-Groups", groups)}})
		}
		if !asked || !matches(host+"/1", `"x"`) || !matches(host+"/2", `"y z"`) || matches(host+"/3", `"y"`) || matches("b.com/1", `"x"`) {
			t.Errorf("%s: %s", host, &r)
		}
	}
	for _, response := range []object.Header{"", "Cache-Group-Invalidation: \r\n", "Cache-Groups: \"x\"\r\n"} {
		if _, asked := Groups("a.com/", response); asked {
			t.Errorf("%q asks for an invalidation", response)
		}
	}
}
