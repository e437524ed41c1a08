package shield

import (
	"log/slog"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/cache"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/shield/internal/replica"
)

// Replicator keeps a shield's copies on each key's owner and successor.
type Replicator = replica.Replicator

// NewReplicator returns the replicator of a store that is not in use yet.
func NewReplicator(c *cluster.Cluster, copies *cache.Cache, m *metrics.Metrics, log *slog.Logger) *Replicator {
	return replica.New(c, copies, c.Log(), m, log)
}

// NewHitReporter returns what tells the shields which pages are hot. Every node has one. r is nil on a pure edge.
func NewHitReporter(c *cluster.Cluster, s *store.Store, m *metrics.Metrics, r *Replicator) *replica.Reporter {
	return replica.NewReporter(c, s, c.Log(), m, r)
}
