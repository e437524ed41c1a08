package cluster

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	joinInterval = time.Second
	// searchTimeout is how long a starting node looks for its peers before it goes ahead.
	searchTimeout  = 5 * time.Second
	resolveTimeout = 2 * time.Second
	// maxLostPerRound spreads the search for many lost members over several rounds.
	maxLostPerRound = 8
)

// joiner joins the seeds and the lost members, for ever. memberlist does neither:
// left to itself, it never heals a partition or finds a seed that came up late.
type joiner struct {
	cluster  *Cluster
	refusals refusals
	// connections is used only by rejoin.
	connections map[*Peer]*connectionState
	// busy has the seeds and addresses being tried, so that a slow one delays no other.
	// failing has the seeds whose failure has been logged. Both are sets of strings.
	busy, failing sync.Map
}

// keepJoining goes on until ctx ends. It calls becomeAlive once the first attempts have ended,
// the node's name is free, and its seeds do not refuse it.
func (c *Cluster) keepJoining(ctx context.Context) {
	j := &joiner{cluster: c, refusals: refusals{log: c.log}}
	c.spawnAndWait(searchTimeout, func() {
		inParallel(c.config.Join, func(seed string) { j.trySeed(ctx, seed, nil) })
	})
	c.awaitOtherMember(ctx)

	rounds, rejoins := time.Tick(joinInterval), time.Tick(rejoinInterval)
	var yielded, keptOut, searched bool
	for ctx.Err() == nil {
		if yielded != c.claim.yielded() {
			if yielded = !yielded; !yielded {
				c.log.Info("the name is free now", "name", c.name)
			}
			c.spawn(func(context.Context) { c.announce() })
		}
		if keptOut != c.refused() {
			if keptOut = !keptOut; keptOut {
				c.log.Error("not ready: this node's seeds refuse it")
			} else {
				c.log.Info("this node's seeds no longer refuse it")
			}
		}
		if !yielded && !keptOut && !searched {
			c.spawn(c.becomeAlive)
			searched = true
		}
		select {
		case <-rounds:
			j.round(ctx)
		case <-rejoins:
			j.rejoin()
		case <-ctx.Done():
		}
	}
}

func (j *joiner) round(ctx context.Context) {
	live, lost := j.cluster.table.addresses()
	for _, seed := range j.cluster.config.Join {
		j.start(seed, func() { j.trySeed(ctx, seed, live) })
	}
	addresses := j.cluster.claim.followed()
	for _, r := range lost[:min(len(lost), maxLostPerRound)] {
		addresses = append(addresses, r.gossip)
	}
	for _, address := range addresses {
		if !live[address] {
			j.start(address.String(), func() { _, _ = j.join(address) }) // it is already known to be lost
		}
	}
}

// join exchanges members with the node at the address, and says how that has answered. A refusal is logged, and is no error.
func (j *joiner) join(address netip.AddrPort) (joinOutcome, error) {
	_, err := j.cluster.list.Join([]string{address.String()})
	if err == nil {
		// Any other node would be a member by now. This also finds out an address that is ours under NAT or a wildcard.
		if live := j.cluster.table.live(); len(live) == 1 || live[j.cluster.name].gossip == address {
			return reachedSelf, nil
		}
		return accepted, nil
	}
	// memberlist flattens its errors into text.
	text := strings.Join(strings.Fields(strings.TrimPrefix(err.Error(), "1 error occurred:\n\t* ")), " ")
	switch cause := secretMismatch(text); {
	case cause != "":
		j.refusals.warn("cannot join a node: "+cause, address.String())
		return refused, nil
	case strings.Contains(text, errProtocol.Error()):
		return refused, nil
	case strings.Contains(text, errNameTaken.Error()):
		return accepted, nil // the claim keeps the node unready
	}
	return unanswered, errors.New(text)
}

// start runs try in the background, unless the last try with the name is still running.
func (j *joiner) start(name string, try func()) {
	if _, busy := j.busy.LoadOrStore(name, nil); !busy {
		j.cluster.spawn(func(context.Context) {
			defer j.busy.Delete(name)
			try()
		})
	}
}

// trySeed joins, in parallel, the addresses that the seed stands for now. It logs a failure once, until the seed has worked again.
func (j *joiner) trySeed(ctx context.Context, seed string, live map[netip.AddrPort]bool) {
	addresses, err := j.resolve(ctx, seed)
	j.cluster.seeds.resolved(seed, addresses)
	var joins errgroup.Group
	for _, address := range addresses {
		// A live one is joined now and then: if it restarted before anyone missed
		// it, it knows nobody. The odds keep its load level as the cluster grows.
		// Until the node is admitted, it needs every seed's answer.
		if !live[address] || !j.cluster.seeds.admitted.Load() || rand.N(max(len(live), 2)) == 0 {
			joins.Go(func() error {
				outcome, err := j.join(address)
				j.cluster.seeds.answered(seed, address, outcome)
				return err
			})
		}
	}
	if err = cmp.Or(joins.Wait(), err); err == nil {
		j.failing.Delete(seed)
	} else if _, logged := j.failing.LoadOrStore(seed, nil); !logged && ctx.Err() == nil {
		j.cluster.log.Warn("cannot join a seed yet; will keep trying", "seed", seed, "cause", err)
	}
}

// resolve returns the seed's addresses. One without a port has this node's.
func (j *joiner) resolve(ctx context.Context, seed string) ([]netip.AddrPort, error) {
	port := uint64(j.cluster.GossipAddress().Port())
	host, given, err := net.SplitHostPort(seed)
	if err != nil {
		host = strings.Trim(seed, "[]")
	} else if port, err = strconv.ParseUint(given, 10, 16); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	var addresses []netip.AddrPort
	for _, ip := range ips {
		addresses = append(addresses, netip.AddrPortFrom(ip.Unmap(), uint16(port)))
	}
	return addresses, err
}
