package backend

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
)

const (
	// defaultReplicas is how many points a backend of weight 1 has on the circle.
	defaultReplicas = 67
	maxPoints       = 1 << 22
)

// Shard is a director that hashes consistently. It puts its backends at the same points of the hash circle as Varnish does.
// Only vcl_init changes it. As a Backend it chooses by the request's hash.
type Shard struct {
	group
	replicas int
	circle   []point
}

type point struct {
	at    uint32
	entry int32
}

// By is what a Shard takes its key from.
type By uint8

// The sources of a key.
const (
	ByHash By = iota
	ByURL
	ByKey
)

// HealthMode is how a Shard treats sick backends.
type HealthMode uint8

const (
	// Chosen counts them when it skips Choice.Alt backends, but never returns one.
	Chosen HealthMode = iota
	// Ignore treats them as healthy.
	Ignore
	// All treats them as absent.
	All
)

// Choice is the arguments of a Shard's choice.
type Choice struct {
	By  By
	Key uint32
	// Alt is how many backends to pass over.
	Alt     int
	Healthy HealthMode
}

// NewShard adds a shard director that has no backends yet.
func (s *Set) NewShard(name string) *Shard {
	d := &Shard{group: group{name: name}, replicas: defaultReplicas}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.named[name], s.factories[name] = d, d
	return d
}

// Add puts a backend on the circle under the ident, which defaults to its name. If the ident is taken, it does nothing.
func (d *Shard) Add(b Backend, ident string, weight float64) error {
	if err := checkMember(d, b); err != nil {
		return err
	}
	ident = cmp.Or(ident, b.Name())
	if slices.ContainsFunc(d.entries, func(e entry) bool { return e.ident == ident }) {
		return nil
	}
	d.entries = append(d.entries, entry{Backend: b, weight: max(weight, 1), ident: ident})
	return d.addPoints(len(d.entries) - 1)
}

// Remove takes out the entry with the ident, or without one all of the backend's.
func (d *Shard) Remove(b Backend, ident string) error {
	d.entries = slices.DeleteFunc(d.entries, func(e entry) bool {
		return e.ident == ident || ident == "" && b != nil && e.ID() == b.ID()
	})
	return d.Reconfigure(d.replicas)
}

// Clear takes out every backend.
func (d *Shard) Clear() { d.entries, d.circle = nil, nil }

// Reconfigure builds the circle anew, with a positive number of points for each unit of weight.
func (d *Shard) Reconfigure(replicas int) error {
	d.replicas, d.circle = replicas, nil
	return d.addPoints(0)
}

// addPoints puts entries[from:] on the circle.
func (d *Shard) addPoints(from int) error {
	for i := from; i < len(d.entries); i++ {
		points := float64(d.replicas) * d.entries[i].weight
		if float64(len(d.circle))+points > maxPoints {
			return fmt.Errorf("the weights and replicas of %s come to more than %d points", d.name, maxPoints)
		}
		for n := range int(points) {
			d.circle = append(d.circle, point{Key(d.entries[i].ident + strconv.Itoa(n)), int32(i)})
		}
	}
	slices.SortStableFunc(d.circle, func(a, b point) int { return cmp.Compare(a.at, b.at) })
	return nil
}

// Choose returns the backend for the request, or nil. If the one after c.Alt skipped backends is sick,
// it returns the next healthy one on the circle, or else the last healthy one that it skipped.
func (d *Shard) Choose(c Choice, r Request) Backend {
	if len(d.circle) == 0 {
		return nil
	}
	key := c.Key
	switch {
	case c.By == ByHash && len(r.Hash) >= 4:
		key = binary.BigEndian.Uint32(r.Hash)
	case c.By != ByKey:
		key = Key(r.URL)
	}
	// Past the last point Varnish does not wrap around.
	at, _ := slices.BinarySearchFunc(d.circle, key, func(p point, key uint32) int { return cmp.Compare(p.at, key) })
	at = min(at, len(d.circle)-1)

	var before Backend
	skip := min(max(c.Alt, 0), len(d.entries)-1)
	seen := make([]int32, 0, 32)
	for n := 0; n < len(d.circle) && len(seen) < len(d.entries); n++ {
		i := d.circle[(at+n)%len(d.circle)].entry
		if slices.Contains(seen, i) {
			continue
		}
		seen = append(seen, i)
		b := d.entries[i].Backend
		healthy := c.Healthy == Ignore || b.Healthy()
		if skip == 0 && healthy {
			return b
		}
		if skip > 0 && (healthy || c.Healthy == Chosen) {
			skip--
		}
		if healthy {
			before = b
		}
	}
	return before
}

func (d *Shard) choose(r Request) Backend { return d.Choose(Choice{}, r) }

// Lazy returns a backend that makes the choice when it is resolved.
func (d *Shard) Lazy(c Choice) Backend {
	if c == (Choice{}) {
		return d
	}
	return lazy{d, c}
}

const choiceFormat = "%d,%d,%d,%d"

func (d *Shard) fromArguments(arguments string) Backend {
	var c Choice
	if _, err := fmt.Sscanf(arguments, choiceFormat, &c.By, &c.Key, &c.Alt, &c.Healthy); err != nil {
		return nil
	}
	return d.Lazy(c)
}

// lazy is a Shard with the arguments of a choice that is yet to be made.
type lazy struct {
	*Shard
	choice Choice
}

func (l lazy) ID() string {
	c := l.choice
	return fmt.Sprintf("%s("+choiceFormat+")", l.name, c.By, c.Key, c.Alt, c.Healthy)
}

func (l lazy) choose(r Request) Backend { return l.Choose(l.choice, r) }
func (l lazy) contains(b Backend) bool  { return leadsTo(l.Shard, b) }
