package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// The part limits has a crowd bring each input at the limit that the manual states for it, to a node whose cache is full.

// limitTargets are the nodes that are measured. The tier that is not has room for all that it
// is sent, so that it does not shed the load before the other one meets it.
var limitTargets = []layout{
	{title: "edge", roles: twoTiers.roles, roomy: "shield", tls: true},
	{title: "shield", roles: twoTiers.roles, roomy: "edge", tls: true},
	{title: "both", roles: oneNode.roles, tls: true},
}

// limitsVCL runs Varnish's built-in rules, and turns on what only VCL or a route can.
const limitsVCL = `vcl 4.1;
import std;
backend default { .host = "origin"; }
sub vcl_recv {
	if (req.url ~ "^/buffered-body/" && !std.cache_req_body(16MB)) { return (synth(503)); }
	if (req.http.Backtrack ~ "^(?:(a)|(b)|(?=c))*$") { set req.http.Matched = "yes"; }
}
sub vcl_backend_response { set beresp.do_esi = bereq.url ~ "^/esi-"; }
`

func measureLimits(ctx context.Context, l *lab) error {
	m := l.memory
	fmt.Fprintf(l.out, "\n%d clients at once, --memory %dMiB; the node's VmHWM in MiB; the limit is %d\n\n", m.readers, m.mib, m.bound())
	var failures []error
	for _, shape := range m.targets {
		for _, shape.vcl = range []string{"", limitsVCL} {
			inputs := slices.DeleteFunc(slices.Clone(m.inputs), func(in input) bool { return !in.runsUnder(shape.vcl != "") })
			if len(inputs) > 0 {
				failures = append(failures, l.tryInputs(ctx, shape, inputs))
			}
		}
	}
	return errors.Join(failures...)
}

func (l *lab) tryInputs(ctx context.Context, shape layout, inputs []input) error {
	c, err := l.startNodes(ctx, shape, l.memory.mib)
	if err != nil {
		return err
	}
	measured := slices.Index(shape.roles, shape.title)
	to := node{listen: c.addr, tls: c.edges[0].tls, admin: c.nodes[measured].admin}
	policy := "built-in"
	if shape.vcl != "" {
		policy = "VCL"
	}
	var failures []error
	for _, in := range inputs {
		began := time.Now()
		outcomes, err := c.bring(ctx, in, to)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		peak, peakErr := takePeak(c.processes[measured].pid)
		if peakErr != nil {
			return peakErr
		}
		if err == nil && peak > float64(l.memory.bound()) {
			err = fmt.Errorf("the node took %.0f MiB", peak)
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("%s, %s, %s: %w", shape.title, policy, in.name, err))
		}
		fmt.Fprintf(l.out, "%-7s %-9s %-22s %5.0f %4.0f s  %s\n", shape.title, policy, in.name, peak, time.Since(began).Seconds(), outcomes)
	}
	if err := c.alive(); err != nil {
		return err
	}
	// The next nodes should have the machine to themselves.
	c.stop()
	l.instances = nil
	return errors.Join(failures...)
}

// bring fills the cache, has one client show that the input is within its limit, and then sends the crowd.
// It returns how many clients met each outcome.
func (in *instance) bring(ctx context.Context, what input, to node) (string, error) {
	if err := eventually(func() error {
		if _, err := in.browse(ctx, what.name, int64(in.memory.mib)*mib*5/4); err != nil {
			return fmt.Errorf("filling the cache: %w", err)
		}
		if got := what.visit(ctx, to, what.path(in.memory.readers), 0); got != "200" {
			return fmt.Errorf("a client on its own got %s", got)
		}
		return nil
	}); err != nil {
		return "", err
	}
	var mu sync.Mutex
	counts := map[string]int{}
	_ = together(in.memory.readers, func(i int) error {
		got := what.visit(ctx, to, what.path(i), time.Second)
		mu.Lock()
		defer mu.Unlock()
		counts[got]++
		return nil
	})
	var listed []string
	var err error
	for _, outcome := range slices.Sorted(maps.Keys(counts)) {
		listed = append(listed, fmt.Sprintf("%s: %d", outcome, counts[outcome]))
		if !slices.Contains([]string{"200", "503", cut, closed}, outcome) {
			err = fmt.Errorf("%d clients got %s", counts[outcome], outcome)
		}
	}
	return strings.Join(listed, ", "), err
}

// eventually gives a node some seconds to recover from the last crowd.
func eventually(try func() error) (err error) {
	for range 10 {
		if err = try(); err == nil {
			break
		}
		time.Sleep(time.Second)
	}
	return err
}
