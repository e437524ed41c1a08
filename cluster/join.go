package cluster

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"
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
	cluster *Cluster
	// running counts the attempts, each of which ends by its own timeouts.
	running sync.WaitGroup
	// connections is used only by rejoin.
	connections map[*Peer]*connectionState

	mu sync.Mutex
	// busy has the seeds and addresses being tried, so that a slow one delays no other.
	busy map[string]bool
	// failing has the seeds whose failure has been logged.
	failing map[string]bool

	refusals refusals
}

// keepJoining goes on until ctx ends. It calls searched once the first attempts have ended,
// the node's name is free, and its seeds do not refuse it.
func (c *Cluster) keepJoining(ctx context.Context, searched func()) {
	j := &joiner{cluster: c, busy: map[string]bool{}, failing: map[string]bool{}, refusals: refusals{log: c.log}}
	defer j.running.Wait()

	var first sync.WaitGroup
	for _, seed := range c.config.Join {
		first.Go(func() { j.trySeed(ctx, seed, nil) })
	}
	done := make(chan struct{})
	j.running.Go(func() {
		first.Wait()
		close(done)
	})
	select {
	case <-done:
	case <-time.After(searchTimeout):
	case <-ctx.Done():
		return
	}
	c.awaitOtherMember(ctx)

	ticker, rejoins := time.NewTicker(joinInterval), time.NewTicker(rejoinInterval)
	defer ticker.Stop()
	defer rejoins.Stop()
	for yielded, keptOut := false, false; ; {
		if yielded != c.claim.yielded() {
			if yielded = !yielded; !yielded {
				c.log.Info("the name is free now", "name", c.name)
			}
			j.running.Go(c.announce)
		}
		if keptOut != c.refused() {
			if keptOut = !keptOut; keptOut {
				c.log.Error("not ready: this node's seeds refuse it")
			} else {
				c.log.Info("this node's seeds no longer refuse it")
			}
		}
		if !yielded && !keptOut && searched != nil {
			j.running.Go(searched)
			searched = nil
		}
		select {
		case <-ticker.C:
			j.round(ctx)
		case <-rejoins.C:
			j.rejoin()
		case <-ctx.Done():
			return
		}
	}
}

func (j *joiner) round(ctx context.Context) {
	var lost []netip.AddrPort
	live := map[netip.AddrPort]bool{}
	for _, r := range j.cluster.table.snapshot() {
		if r.lost.IsZero() {
			live[r.gossip] = true
		} else {
			lost = append(lost, r.gossip)
		}
	}
	for _, seed := range j.cluster.config.Join {
		j.start(seed, func() { j.trySeed(ctx, seed, live) })
	}
	rand.Shuffle(len(lost), func(a, b int) { lost[a], lost[b] = lost[b], lost[a] })
	for _, address := range append(j.cluster.claim.followed(), lost[:min(len(lost), maxLostPerRound)]...) {
		if !live[address] {
			j.start(address.String(), func() { _ = j.join(address) }) // it is already known to be lost
		}
	}
}

// join exchanges members with the node at the address. A refusal is logged, and is no error.
func (j *joiner) join(address netip.AddrPort) error {
	_, err := j.attempt(address)
	return err
}

// attempt is join, and also says how the node at the address has answered.
func (j *joiner) attempt(address netip.AddrPort) (joinOutcome, error) {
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
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.busy[name] {
		return
	}
	j.busy[name] = true
	j.running.Go(func() {
		try()
		j.mu.Lock()
		defer j.mu.Unlock()
		delete(j.busy, name)
	})
}

// trySeed joins, in parallel, the addresses that the seed stands for now.
func (j *joiner) trySeed(ctx context.Context, seed string, live map[netip.AddrPort]bool) {
	addresses, err := j.resolve(ctx, seed)
	j.cluster.seeds.resolved(seed, addresses)
	errs := make([]error, len(addresses))
	var joins sync.WaitGroup
	for i, address := range addresses {
		// A live one is joined now and then: if it restarted before anyone missed
		// it, it knows nobody. The odds keep its load level as the cluster grows.
		// Until the node is admitted, it needs every seed's answer.
		if !live[address] || !j.cluster.seeds.admitted.Load() || rand.N(max(len(live), 2)) == 0 {
			joins.Go(func() {
				var outcome joinOutcome
				outcome, errs[i] = j.attempt(address)
				j.cluster.seeds.answered(seed, address, outcome)
			})
		}
	}
	joins.Wait()
	for _, e := range errs {
		if e != nil {
			err = e
		}
	}
	if ctx.Err() == nil {
		j.report(seed, err)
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

// report logs a seed's failure once, until it has worked again.
func (j *joiner) report(seed string, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err != nil && !j.failing[seed] {
		j.cluster.log.Warn("cannot join a seed yet; will keep trying", "seed", seed, "cause", err)
	}
	j.failing[seed] = err != nil
}
