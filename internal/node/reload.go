package node

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/admin/api"
	"github.com/coldframe-cache/coldframe/internal/config"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

// preparedFor is how long a node waits to hear what to do with a setup that it has prepared.
const preparedFor = 3 * api.StepTimeout

var (
	errOvertaken = errors.New("another reload has begun meanwhile, or this one took too long; try again")
	errStopping  = errors.New("the node is stopping")
)

// reloader is how far a reload has come.
type reloader struct {
	// turn is locked for the whole of a step. mu guards the rest, and is unlocked while files
	// are read: a read that hangs must not keep the node from stopping.
	turn, mu sync.Mutex
	// prepared, if not nil, waits for the commit of the reload with the id, until expiry.
	prepared *setup
	id       uint64
	expiry   *time.Timer
	closed   bool
}

// Reload reads the node's files again, and changes to all that they say or to none of it. It logs the outcome.
func (n *Node) Reload() api.MemberReload {
	return n.takeStep(api.Step{Action: api.PrepareAndCommit})
}

func (n *Node) takeStep(step api.Step) api.MemberReload {
	r := &n.reloader
	r.turn.Lock()
	defer r.turn.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	before, err := n.setup.Load(), n.attempt(step)
	result := api.MemberReload{
		Name: n.Cluster.Name(), Applied: n.setup.Load() != before, Old: before.digests.Policy.String(), New: n.digest(),
	}
	switch {
	case err != nil:
		result.Error = err.Error()
		n.metrics.Reloads.Failed.Inc()
		n.metrics.Reloads.Behind.Set(1)
		n.log.Error("the reload failed; the old policy goes on serving", "policy", result.New, "cause", err)
	case result.Applied:
		n.metrics.Reloads.Applied.Inc()
		n.metrics.Reloads.Behind.Set(0)
		n.log.Info("reloaded", "policy", result.New, "was", result.Old)
	}
	return result
}

func (n *Node) attempt(step api.Step) (err error) {
	defer panics.Recover(func() { err = panics.Err })
	switch step.Action {
	case api.PrepareAndCommit:
		if err := n.prepare(step.ID); err != nil {
			return err
		}
		return n.commit(step.ID)
	case api.Prepare:
		return n.prepare(step.ID)
	case api.Commit:
		return n.commit(step.ID)
	case api.Abort:
		if n.reloader.id == step.ID {
			n.discard()
		}
		return nil
	}
	return fmt.Errorf("this version does not know the step %.40q", step.Action)
}

// prepare does all that can fail.
func (n *Node) prepare(id uint64) error {
	r := &n.reloader
	n.discard()
	c, err := n.reread()
	switch {
	case r.closed:
		return errStopping
	case err != nil:
		return err
	}
	next, err := n.build(c)
	if err != nil {
		return err
	}
	r.prepared, r.id = next, id
	r.expiry = time.AfterFunc(preparedFor, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.prepared == next {
			n.discard()
		}
	})
	return nil
}

func (n *Node) reread() (*config.Config, error) {
	n.reloader.mu.Unlock()
	defer n.reloader.mu.Lock()
	return n.config.Reread(n.cache.Budget)
}

func (n *Node) commit(id uint64) error {
	if n.reloader.prepared == nil || n.reloader.id != id {
		return errOvertaken
	}
	n.use(n.reloader.take())
	return nil
}

func (n *Node) discard() {
	if n.reloader.prepared != nil {
		n.generations.Discard(n.reloader.take().Generation)
	}
}

func (r *reloader) take() *setup {
	s := r.prepared
	r.expiry.Stop()
	r.prepared = nil
	return s
}

// endReloads makes every reload fail from now on.
func (n *Node) endReloads() {
	n.reloader.mu.Lock()
	defer n.reloader.mu.Unlock()
	n.discard()
	n.reloader.closed = true
}
