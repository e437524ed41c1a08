package origin

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Health is what an operator has set an origin to.
type Health string

// Auto leaves the matter to the probes.
const (
	Auto          Health = "auto"
	ForcedSick    Health = "sick"
	ForcedHealthy Health = "healthy"
)

// Valid reports whether h is one of the three.
func (h Health) Valid() bool { return h == Auto || h == ForcedSick || h == ForcedHealthy }

// Every is the name that stands for all origins, present and future.
const Every = "*"

// maxOverrides bounds the names. Past it, the oldest goes.
const maxOverrides = 1024

// Override is one such setting. Of two for an origin, the later applies.
type Override struct {
	Name   string `json:"name"`
	Health Health `json:"health"`
	// At is in Unix nanoseconds, and later than that of every override known to the node that made it.
	At int64 `json:"at"`
}

// compare is a total order, so that nodes agree in whatever order they hear of overrides.
func (o Override) compare(other Override) int {
	return cmp.Or(cmp.Compare(o.At, other.At), cmp.Compare(o.Name, other.Name), cmp.Compare(o.Health, other.Health))
}

// Overrides are the cluster's overrides, as far as this node has heard of them. A nil one has none.
//
// An Auto is kept like any other, or a node that was away would bring back what it has ended.
type Overrides struct {
	log     *slog.Logger
	merging sync.Mutex
	// byName is replaced, never changed: requests read it.
	byName atomic.Pointer[map[string]Override]
}

// NewOverrides returns an empty set, which logs its changes.
func NewOverrides(log *slog.Logger) *Overrides { return &Overrides{log: log} }

func (s *Overrides) load() map[string]Override {
	if s == nil || s.byName.Load() == nil {
		return nil
	}
	return *s.byName.Load()
}

// Of returns the override for the origin with the name.
func (s *Overrides) Of(name string) Health {
	all := s.load()
	return cmp.Or(all[name].Health, all[Every].Health, Auto)
}

// List returns the overrides, oldest first.
func (s *Overrides) List() []Override {
	return slices.SortedFunc(maps.Values(s.load()), Override.compare)
}

// Set adds an override that outranks all that are known, even those from a clock that is ahead.
func (s *Overrides) Set(name string, health Health) {
	s.merging.Lock()
	defer s.merging.Unlock()
	at := time.Now().UnixNano()
	for _, o := range s.load() {
		at = max(at, o.At+1)
	}
	s.merge([]Override{{name, health, at}})
}

// Merge adds those of another node's overrides that are new here.
func (s *Overrides) Merge(theirs []Override) {
	s.merging.Lock()
	defer s.merging.Unlock()
	s.merge(theirs)
}

func (s *Overrides) merge(theirs []Override) {
	next := map[string]Override{}
	maps.Copy(next, s.load())
	for _, o := range theirs {
		if !o.Health.Valid() || o.compare(next[o.Name]) <= 0 || o.compare(next[Every]) <= 0 {
			continue
		}
		if o.Name == Every {
			maps.DeleteFunc(next, func(_ string, older Override) bool { return older.compare(o) < 0 })
		}
		if next[o.Name] = o; len(next) > maxOverrides {
			delete(next, slices.MinFunc(slices.Collect(maps.Values(next)), Override.compare).Name)
		}
		s.log.Info("origin health is overridden", "origin", o.Name, "health", o.Health)
	}
	s.byName.Store(&next)
}

// Override returns the override for the origin with the name.
func (c *Config) Override(name string) Health {
	if c.Registry == nil {
		return Auto
	}
	return c.Registry.Overrides.Of(name)
}

func (m *member) override() Health { return m.config.Override(cmp.Or(m.id, m.name)) }

// isSick is the probes' verdict, unless an operator has given one.
func (m *member) isSick() bool {
	if health := m.override(); health != Auto {
		return health == ForcedSick
	}
	return m.sick.Load()
}
