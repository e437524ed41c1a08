package cluster

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// refusalLasts is how long a refusal counts once its seed has stopped answering. A seed that
// is only restarting must not let the node in, and one that has gone must not keep it out for ever.
const refusalLasts = 5 * time.Second

// joinOutcome is how an attempt to join one address has ended.
type joinOutcome uint8

const (
	unanswered joinOutcome = iota
	accepted
	// refused means that the node there has another secret or protocol version.
	refused
	// reachedSelf means that the address is this node's own.
	reachedSelf
)

// seeds records what the addresses in --join have answered. From that a node that has not found
// its cluster can tell whether it is the first to start, or is being kept out.
type seeds struct {
	// met is set once a call between this node and any other has succeeded. Gossip proves less: while a
	// secret is being replaced, it can bring news of members that do not accept this node's secret.
	met atomic.Bool
	// admitted is set once that other node was one that had been ready. From then on this node
	// belongs to a working cluster, and a seed that refuses it is the one at fault.
	admitted atomic.Bool

	mu sync.Mutex
	// answers has the last answer from each address that a seed stands for.
	answers map[string]map[netip.AddrPort]seedAnswer
}

type seedAnswer struct {
	outcome joinOutcome
	at      time.Time
}

func (a seedAnswer) refuses() bool { return a.outcome == refused && time.Since(a.at) < refusalLasts }

func (s *seeds) init(names []string) {
	s.answers = map[string]map[netip.AddrPort]seedAnswer{}
	for _, seed := range names {
		s.answers[seed] = nil
	}
}

// meet records a successful call to or from another node.
func (s *seeds) meet(hasBeenReady bool) {
	if s.met.Store(true); hasBeenReady {
		s.admitted.Store(true)
	}
}

// resolved records the addresses that the seed stands for now.
func (s *seeds) resolved(seed string, addresses []netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	answers := map[netip.AddrPort]seedAnswer{}
	for address, answer := range s.answers[seed] {
		if answer.refuses() {
			answers[address] = answer // a restarting seed may drop out of DNS
		}
	}
	for _, address := range addresses {
		answers[address] = s.answers[seed][address]
	}
	s.answers[seed] = answers
}

// answered records the outcome of joining one of those addresses.
func (s *seeds) answered(seed string, address netip.AddrPort, outcome joinOutcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if last, known := s.answers[seed][address]; known && (outcome != unanswered || last.outcome == accepted) {
		s.answers[seed][address] = seedAnswer{outcome, time.Now()}
	}
}

// refuse reports whether the seeds keep this node from being ready.
//
// A refusal does not say which of the two nodes has the wrong secret. So the seeds vote, and a node that
// is its own seed votes for itself. In a tie, a node that has entered the cluster stays, and a newcomer waits.
func (s *seeds) refuse(entered bool) bool {
	if s.admitted.Load() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	all := map[netip.AddrPort]seedAnswer{} // two seeds may stand for one address
	for _, answers := range s.answers {
		maps.Copy(all, answers)
	}
	var refusing, accepting, self int
	for _, answer := range all {
		switch {
		case answer.refuses():
			refusing++
		case answer.outcome == accepted:
			accepting++
		case answer.outcome == reachedSelf:
			self = 1
		}
	}
	accepting += self
	return refusing > accepting || refusing > 0 && refusing == accepting && !entered
}

// unmet returns the seeds that may stand for a cluster which this node cannot reach, and so cannot purge.
// There are none once it has met another node, unless the seeds refuse both.
func (s *seeds) unmet(entered bool) (names []string) {
	if s.met.Load() && !s.refuse(entered) {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for seed, answers := range s.answers {
		if !namesOnlySelf(answers) {
			names = append(names, seed)
		}
	}
	slices.Sort(names)
	return names
}

// namesOnlySelf reports whether a seed with these answers is this node and no other. A name such as
// localhost has an IPv4 and an IPv6 address, and the node may listen on just one of them.
func namesOnlySelf(answers map[netip.AddrPort]seedAnswer) bool {
	selfByFamily := map[bool]bool{}
	for address, answer := range answers {
		if answer.outcome == reachedSelf {
			selfByFamily[address.Addr().Is4()] = true
		}
	}
	for address, answer := range answers {
		otherFamily := answer.outcome == unanswered && !selfByFamily[address.Addr().Is4()]
		if answer.outcome != reachedSelf && !otherFamily {
			return false
		}
	}
	return len(selfByFamily) > 0
}

// refused reports whether the node's seeds keep it from being ready.
func (c *Cluster) refused() bool { return c.seeds.refuse(c.entered.Load()) }
