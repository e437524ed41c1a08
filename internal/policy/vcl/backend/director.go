package backend

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
)

// Order is how a Director chooses among its healthy backends.
type Order uint8

// The orders.
const (
	RoundRobin Order = iota
	// Fallback takes the first.
	Fallback
	// Sticky stays with one until it is sick, and then takes the next.
	Sticky
	// Weighted draws by weight, at random or by a key.
	Weighted
)

// Director chooses among backends. Only vcl_init and vcl_fini change its members, so they need no lock.
type Director struct {
	group
	order Order
	// next is where the search begins.
	next atomic.Int64
}

// group is what a Director and a Shard have in common: a name and member backends.
type group struct {
	name    string
	entries []entry
}

func (g *group) Name() string { return g.name }
func (g *group) ID() string   { return g.name }

// Healthy reports whether any member is.
func (g *group) Healthy() bool { return slices.ContainsFunc(g.entries, entry.Healthy) }

func (g *group) contains(b Backend) bool {
	return slices.ContainsFunc(g.entries, func(e entry) bool { return leadsTo(e.Backend, b) })
}

type entry struct {
	Backend
	weight float64
	// ident places a shard's backend on the circle.
	ident string
}

// NewDirector adds a director that has no backends yet.
func (s *Set) NewDirector(name string, order Order) *Director {
	d := &Director{group: group{name: name}, order: order}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.named[name] = d
	return d
}

// Add appends a backend. The weight counts only in the Weighted order.
func (d *Director) Add(b Backend, weight float64) error {
	if err := checkMember(d, b); err != nil {
		return err
	}
	d.entries = append(d.entries, entry{Backend: b, weight: max(weight, 0)})
	return nil
}

// checkMember refuses to add no backend, or one that would make a cycle.
func checkMember(director, b Backend) error {
	switch {
	case b == nil:
		return errors.New("the backend to add is none")
	case leadsTo(b, director):
		return fmt.Errorf("%s cannot contain %s, which leads back to it", director.Name(), b.Name())
	}
	return nil
}

func leadsTo(from, to Backend) bool {
	c, ok := from.(chooser)
	return from == to || ok && c.contains(to)
}

// Remove takes out the first entry for the backend, if there is one.
func (d *Director) Remove(b Backend) error {
	if b == nil {
		return errors.New("the backend to remove is none")
	}
	if i := slices.IndexFunc(d.entries, func(e entry) bool { return e.ID() == b.ID() }); i >= 0 {
		d.entries = slices.Delete(d.entries, i, i+1)
	}
	return nil
}

func (d *Director) choose(Request) Backend {
	if d.order == Weighted {
		return d.ByKey(rand.Uint32())
	}
	for {
		next := d.next.Load()
		i := firstHealthy(d.entries, int(next))
		switch {
		case i < 0:
			return nil
		case d.order == Sticky:
			d.next.Store(int64(i))
		case d.order == RoundRobin && !d.next.CompareAndSwap(next, int64(i+1)):
			continue // a concurrent request took this backend, so search again from the one after it
		}
		return d.entries[i].Backend
	}
}

// firstHealthy searches from the index, wrapping around, and returns -1 if all are sick.
func firstHealthy[B Backend](backends []B, from int) int {
	for n := range backends {
		if i := (from + n) % len(backends); backends[i].Healthy() {
			return i
		}
	}
	return -1
}

// ByKey divides the range of keys among the healthy backends by weight, and returns the one that has the key, or nil.
func (d *Director) ByKey(key uint32) Backend {
	// A probe may change a backend's health between the two loops, and the weights would then not add up
	// to the total. So health is read once.
	healthy, total := make([]*entry, 0, 32), 0.0
	for i := range d.entries {
		if e := &d.entries[i]; e.Healthy() {
			healthy, total = append(healthy, e), total+e.weight
		}
	}
	target, sum := float64(key)/(1<<32)*total, 0.0
	for _, e := range healthy {
		if sum += e.weight; target < sum {
			return e.Backend
		}
	}
	return nil
}

// Key hashes a string as Varnish's directors do, so that it goes to the same backend here.
func Key(s string) uint32 {
	sum := sha256.Sum256([]byte(s))
	return binary.LittleEndian.Uint32(sum[sha256.Size-4:])
}
