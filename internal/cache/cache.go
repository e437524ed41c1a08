// Package cache puts together what one node caches. Its parts are the packages below it.
package cache

import (
	"github.com/coldframe-cache/coldframe/internal/cache/body"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/memory"
)

// Cache is what a node's edge and shield share.
type Cache struct {
	// Budget is the node's memory. The store and the bodies give way to whatever else is charged to it.
	Budget *memory.Budget
	Store  *store.Store
	Bodies *body.Tracker
	// MaxObject is the length of the longest body that is stored.
	MaxObject   int64
	FetchErrors *FetchErrors
}

// New returns an empty cache within the budget, which must have no other.
func New(budget *memory.Budget, maxObject int64) *Cache {
	return &Cache{
		Budget: budget, Store: store.New(budget, maxObject), Bodies: body.NewTracker(budget, maxObject),
		MaxObject: maxObject, FetchErrors: newFetchErrors(),
	}
}

// ForEdge returns the same cache as an edge uses it: see store.Store.ForEdge.
func (c *Cache) ForEdge() *Cache {
	edge := *c
	edge.Store = c.Store.ForEdge()
	return &edge
}
