package store

import (
	"strconv"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestNoClientPushesOutThePlainCopy(t *testing.T) {
	for _, kind := range []object.Kind{object.Content, object.Failure, object.HitForMiss} {
		s, plain := newStore(1<<20, 1<<20), request("k", "")
		want := put(s, plain, "a", 1)
		for i := range 3 * maxVariants {
			odd := request("k", object.Field("A", strconv.Itoa(i)))
			if kind == object.Content {
				odd.Scope += "\nx-host:" + strconv.Itoa(i)
			}
			c := copyFor(odd, "a", 1)
			c.Kind = kind
			s.Put(odd, c)
			s.Get(odd, kind)
		}
		if !same(s.Peek(plain, object.Content), want) || s.Stats().Copies != maxVariants {
			t.Errorf("after a flood of kind %d the copy is gone, or the key has %d", kind, s.Stats().Copies)
		}
	}
}

func TestTheCopyThatVariesOnMoreWins(t *testing.T) {
	for _, tt := range []struct {
		name, key, older, newer string
		olderWins               bool
	}{
		{"Vary and none", "k", "origin", "", true},
		{"a further field", "k", "accept-encoding,origin", "accept-encoding", true},
		{"other fields", "k", "accept-language,origin", "accept-encoding", false},
		{"under VCL", "#k", "origin", "", false},
	} {
		s := newStore(1<<20, 1<<20)
		cors, plain := request(tt.key, "Origin: a\r\n"), request(tt.key, "")
		older, newer := put(s, cors, tt.older, 1), put(s, plain, tt.newer, 1)
		want := newer
		if tt.olderWins {
			want = older
		}
		if got := s.Get(cors, object.Content); !same(got, want) {
			t.Errorf("%s: got the copy that varies on %q", tt.name, got.Copy().Variant.Vary)
		}
		if !same(s.Get(plain, object.Content), newer) {
			t.Errorf("%s: the request without Origin lost its copy", tt.name)
		}
		if n := testing.AllocsPerRun(10, func() { s.Get(cors, object.Content) }); n != 0 {
			t.Errorf("%s: %v allocations", tt.name, n)
		}
	}
}

func TestACopyWithVaryAndOneWithoutLiveSideBySide(t *testing.T) {
	s := newStore(1<<20, 1<<20)
	cors, plain := request("k", "Origin: a\r\n"), request("k", "")
	expect := func(when string, forCORS, forPlain *object.Copy, copies int) {
		t.Helper()
		if !same(s.Get(cors, object.Content), forCORS) || !same(s.Get(plain, object.Content), forPlain) || s.Stats().Copies != copies {
			t.Fatalf("%s: got %+v and %+v, of %d copies", when, s.Get(cors, object.Content), s.Get(plain, object.Content), s.Stats().Copies)
		}
	}

	slow, general := copyFor(cors, "origin", 1), copyFor(plain, "", 1)
	slow.Fetched = general.Fetched - 1
	s.Put(plain, general)
	s.Put(cors, slow)
	expect("after two fetches that overlapped", slow, general, 2)

	refreshed := put(s, cors, "origin", 1)
	expect("after the copy with Vary was refreshed", refreshed, general, 2)
	general = put(s, plain, "", 1)
	expect("after the copy without was refreshed", refreshed, general, 2)
	general = put(s, cors, "", 1)
	expect("after the origin stopped sending Vary", general, general, 1)
}

func TestCompleteVary(t *testing.T) {
	for _, tt := range []struct {
		name               string
		first, second      object.Header
		stored, vary, want string
	}{
		{"the request lacks the field", "Origin: a\r\n", "", "origin", "", "origin"},
		{"it lacks one of two", "A: 1\r\nOrigin: a\r\n", "A: 2\r\n", "a,origin", "a", "a,origin"},
		{"it has the field, so the origin has stopped varying", "Origin: a\r\n", "Origin: b\r\n", "origin", "", ""},
		{"the only other copy is its own", "", "", "origin", "", ""},
		{"the fields are unrelated", "Origin: a\r\n", "", "origin", "a", "a"},
	} {
		s := newStore(1<<20, 1<<20)
		put(s, request("k", tt.first), tt.stored, 1)
		if got := s.CompleteVary(request("k", tt.second), tt.vary); got != tt.want {
			t.Errorf("%s: got %q, want %q", tt.name, got, tt.want)
		}
	}
}
