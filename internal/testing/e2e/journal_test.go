package e2e

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// journal is what the script's origins are to answer, and what they have been asked.
type journal struct {
	mu      sync.Mutex
	rules   []rule
	fetches []*fetch
	counts  map[string]int
}

// rule is one reply command.
type rule struct {
	origin, target, condition string
	parts                     []part
}

// fetch is a request that has reached an origin.
type fetch struct {
	message
	origin, peer string
	answered     atomic.Bool
}

// record numbers the fetch, and returns the reply of the latest rule that applies.
func (j *journal) record(f *fetch) []part {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.counts == nil {
		j.counts = map[string]int{}
	}
	j.counts[f.word(1)]++
	f.number, j.fetches = j.counts[f.word(1)], append(j.fetches, f)
	for _, r := range slices.Backward(j.rules) {
		if f.is(r.origin, r.target, r.condition) {
			return r.parts
		}
	}
	return []part{{"status", "404"}, {"field", "Cache-Control: no-store"}, {"body", "the script has no reply for {target}"}}
}

// is reports whether the fetch is at the origin, for the target, and meets the
// condition, which is a method or a field. An empty origin or condition stands for any.
func (f *fetch) is(origin, target, condition string) bool {
	name, value, isField := strings.Cut(condition, ":")
	met := condition == "" || condition == f.word(0) ||
		isField && f.fields.has(name) && matches(strings.TrimSpace(value), f.fields.get(name))
	return met && (origin == "" || origin == f.origin) && matches(target, f.word(1))
}

// replyTo makes a rule's parts into the reply to one request.
func replyTo(req *message, parts []part) []part {
	if hasPart(parts, "status") && !hasPart(parts, "body", "gzip", "fill", "raw", "echo") {
		parts = append(slices.Clip(parts), part{"body", "fetch {n}"})
	}
	parts = expandParts(parts, req.number, req)
	for i, p := range parts {
		if p.kind == "echo" {
			parts[i] = part{"body", string(req.body)}
		}
	}
	if hasPart(parts, "ranges") {
		return narrow(req, parts)
	}
	return parts
}

// narrow answers a Range from a filled body, at once.
func narrow(req *message, parts []part) []part {
	total := bodyLength(parts)
	first, last := 0, total-1
	if n, _ := fmt.Sscanf(req.fields.get("Range"), "bytes=%d-%d", &first, &last); n == 0 {
		return parts
	}
	reply := []part{{"status", "206"}, {"field", fmt.Sprintf("Content-Range: bytes %d-%d/%d", first, last, total)}}
	for _, p := range parts {
		if p.kind == "field" {
			reply = append(reply, p)
		}
	}
	return append(reply, part{"body", string(fill(first, last-first+1))})
}

func (r *rule) declare(f *flag.FlagSet) {
	f.StringVar(&r.origin, "at", "", "")
	f.StringVar(&r.condition, "if", "", "")
}

func (w *world) cmdReply(args []string) error {
	var r rule
	args = w.options(args, r.declare)
	w.need(len(args) >= 2, "reply [-at ORIGIN] [-if CONDITION] TARGET PART...")
	r.target, r.parts = args[0], w.parseParts(args[1:])
	w.journal.mu.Lock()
	defer w.journal.mu.Unlock()
	w.journal.rules = append(w.journal.rules, r)
	return nil
}

func (j *journal) find(r *rule, target string) []*fetch {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(j.fetches), func(f *fetch) bool { return !f.is(r.origin, target, r.condition) })
}

func (w *world) cmdFetches(args []string) error {
	var r rule
	var open, connections bool
	args = w.options(args, func(f *flag.FlagSet) {
		r.declare(f)
		f.BoolVar(&open, "open", false, "")
		f.BoolVar(&connections, "connections", false, "")
	})
	w.need(len(args) == 2, "fetches [-at ORIGIN] [-if CONDITION] [-open] [-connections] TARGET BOUND")
	count, peers := 0, map[string]bool{}
	for _, f := range w.journal.find(&r, args[0]) {
		if (!open || !f.answered.Load()) && (!connections || !peers[f.peer]) {
			count++
			peers[f.peer] = true
		}
	}
	return w.compare("fetches of "+args[0], float64(count), args[1])
}

func (w *world) cmdSeen(args []string) error {
	var r rule
	args = w.options(args, r.declare)
	w.need(len(args) == 1, "seen [-at ORIGIN] [-if CONDITION] TARGET")
	found := w.journal.find(&r, args[0])
	if len(found) == 0 {
		return fmt.Errorf("no origin has seen %s", args[0])
	}
	w.current = []*message{&found[len(found)-1].message}
	return nil
}
