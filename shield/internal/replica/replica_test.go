package replica

import (
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

const key object.Key = "example.test/page"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A field that is added to Copy fails this until it travels, or is listed as a node's own.
func TestEveryFieldTravels(t *testing.T) {
	own := []string{"ArrivedStale", "Kind", "Refusal"}
	a, b := newPair(t)
	c := page(key, strings.Repeat("x", 100_000))
	c.SetTrailer("Digest: abc\r\n")
	c.SetRetry(object.Now().Add(time.Hour), time.Minute)
	c.Failures, c.StaleAtOrigin, c.Variant = 1, true, object.Variant{Scope: "https", Vary: "x-theme", Selector: "=dark,\n"}
	c.Life.Grace, c.Life.Validator, c.Hits = time.Second, time.Minute, object.NewHits(7)
	c.Audience, c.Guessed, c.ESI = object.Cookies, true, true
	c.SetCookieDropped()
	a.put(c)
	a.Flush(t.Context())

	stored, found := b.store.At(store.SlotOf(c))
	if !found {
		t.Fatal("there is no replica")
	}
	got, retryAt := *stored.Copy, stored.RetryAt()
	for _, instant := range [][2]*object.Instant{{&got.Fetched, &c.Fetched}, {&got.Life.Born, &c.Life.Born}, {&retryAt, new(c.RetryAt())}} {
		if early := instant[1].Sub(*instant[0]); early < 0 || early > maxSkew {
			t.Errorf("an instant is %v early, and must be from 0 to %v", early, maxSkew)
		}
		*instant[0] = *instant[1]
	}
	if slices.Equal(got.Body.Bytes(), c.Body.Bytes()) {
		got.Body = c.Body // DeepEqual compares addresses
	}
	if got.SetRetry(retryAt, got.RevivedGrace()); !reflect.DeepEqual(&got, c) {
		t.Errorf("the replica differs, with the trailer %q and a revived grace of %v", got.Trailer(), got.RevivedGrace())
	}
	for field, want := range reflect.ValueOf(*c).Fields() {
		if have := reflect.ValueOf(got).FieldByIndex(field.Index); want.IsZero() != slices.Contains(own, field.Name) {
			t.Errorf("give %s a value here, or list it as a node's own", field.Name)
		} else if field.IsExported() && !reflect.DeepEqual(have.Interface(), want.Interface()) {
			t.Errorf("%s is %.100v, want %.100v", field.Name, have, want)
		}
	}
}

func TestAnInvalidationOvertakesAReplica(t *testing.T) {
	soft, other := must(purge.Tags("pages")), must(purge.Tags("others"))
	soft.Soft = true
	for name, test := range map[string]struct {
		rule purge.Rule
		// local is an entry for the receiver alone, and known one that the sender has applied before its fetch.
		local, known bool
		want         string
	}{
		"url":       {rule: must(purge.Keys(string(key))), want: "gone"},
		"tag":       {rule: must(purge.Tags("pages")), want: "gone"},
		"ban":       {rule: must(purge.Ban(purge.Condition{Field: "obj.http.X-Kind", Operator: "==", Value: "page"})), want: "gone"},
		"all":       {rule: purge.All(), want: "gone"},
		"unsafe":    {rule: must(purge.Keys(string(key))), local: true, want: "gone"},
		"soft":      {rule: soft, want: "expired"},
		"unrelated": {rule: other, want: "fresh"},
		"known":     {rule: purge.All(), known: true, want: "fresh"},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newPair(t)
			apply := func(s *shield) {
				if test.local {
					s.purges.Local(test.rule)
				} else {
					s.purges.Apply(purge.ID{Recorder: 9, Sequence: 1}, func() purge.Rule { return test.rule })
				}
			}
			if test.known {
				apply(a)
				apply(b)
			}
			b.before(isLastPiece, func() { apply(b) })
			a.put(page(key, "old"))
			a.Flush(t.Context())

			have := "gone"
			if c := b.get(key); c != nil {
				have = map[bool]string{true: "fresh", false: "expired"}[c.Life.Fresh(object.Now())]
			}
			if have != test.want {
				t.Errorf("the replica is %s, want %s", have, test.want)
			}
		})
	}
}

func TestALaterFetchWins(t *testing.T) {
	// The second is a batch that is held up for longer than the fetches are apart.
	for _, delay := range []time.Duration{0, 300 * time.Millisecond} {
		a, b := newPair(t)
		earlier := page(key, "earlier")
		earlier.Fetched = object.Now()
		b.before(isBatch, func() {
			later := page(key, "later")
			later.Fetched = object.Now()
			b.put(later)
			time.Sleep(delay)
		})
		a.put(earlier)
		a.Flush(t.Context())
		if have := string(b.get(key).Body.Bytes()); have != "later" {
			t.Errorf("after a delay of %v the receiver has the %s copy", delay, have)
		}
	}
}

func TestARetiredCopyDoesNotComeBack(t *testing.T) {
	a, b := newPair(t)
	b.before(isLastPiece, func() { b.retire(key) })
	a.put(page(key, "public"))
	a.Flush(t.Context())
	if b.get(key) != nil {
		t.Error("a copy that was on its way has outlived the retirement")
	}
	if b.Flush(t.Context()); a.get(key) != nil {
		t.Error("the sender has kept its copy")
	}

	again := page(key, "public again")
	again.Fetched = object.Now().Add(maxSkew)
	a.put(again)
	if a.Flush(t.Context()); b.get(key) == nil {
		t.Error("a later copy is refused too")
	}
}

func TestAShieldThatWasGivenUpLearnsWhatWasRetired(t *testing.T) {
	a, b := newPair(t)
	a.put(page(key, "public"))
	a.Flush(t.Context())

	// Only one of the two notices.
	both := b.Shields()
	b.shields.Store(new(both[:1]))
	b.update()
	b.retire(key)
	b.update()
	b.shields.Store(&both)
	b.Flush(t.Context())
	if a.Flush(t.Context()); a.get(key) != nil {
		t.Error("the copy has outlived its retirement")
	}
}

func TestABodyCountsWhileItArrives(t *testing.T) {
	const size = 1 << 20
	a, b := newPair(t)
	var growing, largest atomic.Int64
	tap := func(frame *pb.ReplicateRequest) {
		largest.Store(max(largest.Load(), int64(len(frame.Piece.GetData()))))
		growing.Store(max(growing.Load(), b.cache.Budget.Used(memory.Growing)))
	}
	b.receiving.Store(&tap)
	a.put(page(key, strings.Repeat("x", size)))
	a.Flush(t.Context())
	if after := b.store.Stats(); growing.Load() < size || b.cache.Budget.Used(memory.Growing) != 0 || after.Bytes < size || largest.Load() != http1.PieceSize {
		t.Errorf("%d bytes counted on the way, in pieces of up to %d; afterwards %+v", growing.Load(), largest.Load(), after)
	}
}

// stall has a send b a batch that b sits on until release is called.
func stall(a, b *shield) (release func()) {
	stalled, released := make(chan struct{}), make(chan struct{})
	b.before(isBatch, func() {
		close(stalled)
		<-released
	})
	a.put(page(key, "stall"))
	<-stalled
	return func() { close(released) }
}

func TestWhatOverflowsIsRepaired(t *testing.T) {
	a, b := newPair(t)
	keys := ownedBy(a, 2*maxQueued/slotOverhead)
	release := stall(a, b)
	for _, key := range keys {
		a.put(page(key, "page"))
	}
	if a.update(); a.Backlog() > maxQueued/slotOverhead {
		t.Errorf("%d changes are queued", a.Backlog())
	}
	release()
	a.Flush(t.Context())
	if have := b.store.Stats().Copies; have != len(keys)+1 {
		t.Fatalf("the receiver has %d copies of %d", have, len(keys)+1)
	}

	// Retirements that overflow cost the receiver its replicas, until the scan has restored the rest.
	release = stall(a, b)
	for _, key := range keys[10:] {
		a.retire(key)
	}
	release()
	a.Flush(t.Context())
	if have := b.store.Stats().Copies; have != 11 || b.get(keys[0]) == nil {
		t.Errorf("the receiver has %d copies, want 11", have)
	}
}

func TestAScanBeginsWithTheHottest(t *testing.T) {
	a, b := newPair(t)
	keys := ownedBy(a, 100)
	for _, key := range keys {
		a.put(page(key, "page"))
	}
	a.Flush(t.Context())
	for _, i := range []int{70, 30, 70} {
		a.store.Get(&object.Request{Caching: object.Caching{Key: keys[i]}}, object.Content)
	}
	offers := make(chan []*pb.Offer, 1)
	tap := func(frame *pb.ReplicateRequest) {
		select {
		case offers <- frame.Batch.GetOffers():
		default:
		}
	}
	b.receiving.Store(&tap)
	a.plan.Load().repair()
	first := <-offers
	if have := []object.Key{object.Key(first[0].Slot.Key), object.Key(first[1].Slot.Key)}; have[0] != keys[70] || have[1] != keys[30] {
		t.Errorf("the scan begins with %v, want %s and %s", have, keys[70], keys[30])
	}
}
