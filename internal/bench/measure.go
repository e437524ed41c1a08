package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"
)

// warmUp is the length of the round that is thrown away, in which a server
// grows its pools and buffers.
const warmUp = time.Second

// A benchmark is what all the workloads of a run share.
type benchmark struct {
	options
	machine  machine
	tools    toolbox
	ports    ports
	dir      string
	progress io.Writer
}

// measure starts every server, runs the rounds of one workload, and stops
// them again.
func (b *benchmark) measure(ctx context.Context, w workload) ([]result, error) {
	o, err := startOrigin(w, nil)
	if err != nil {
		return nil, err
	}
	defer o.stop()

	servers := w.runnable(b.servers)
	instances := make([]*instance, len(servers))
	results := make([]result, len(servers))
	for i, s := range servers {
		in := &instance{benchmark: b, server: s, workload: w, origin: o, binary: b.tools[s.program].path}
		defer in.stop() // all of them run until the last round is over
		if err := in.startWarm(ctx); err != nil {
			return nil, fmt.Errorf("starting %s: %w", s.name, err)
		}
		instances[i], results[i].server = in, s
	}

	for round := range b.rounds {
		for _, i := range turns(round, len(instances)) {
			name := servers[i].name
			s, err := instances[i].round(ctx, b.duration)
			if err != nil {
				return nil, fmt.Errorf("%s, round %d: %w", name, round+1, err)
			}
			results[i].samples = append(results[i].samples, s)
			fmt.Fprintf(b.progress, "round %d/%d  %-12s %7.0f requests/s  %6.2f µs CPU/request\n",
				round+1, b.rounds, name, s.perSecond(), s.cpuMicros())
		}
	}
	return results, nil
}

// turns is the order of n servers in a round. Interleaving spreads a slow
// spell of the machine over all of them, and rotating lets each go first.
func turns(round, n int) []int {
	order := make([]int, n)
	for i := range order {
		order[i] = (round + i) % n
	}
	return order
}

func (in *instance) url() string { return "http://" + in.addr + "/" + in.workload.name }

// startWarm starts the server, fills its cache and warms it up.
func (in *instance) startWarm(ctx context.Context) (err error) {
	if in.dir, err = os.MkdirTemp(in.benchmark.dir, ""); err != nil {
		return err
	}
	if err := in.ports.assign(&in.addr); err != nil {
		return err
	}
	if err := in.server.start(ctx, in); err != nil {
		return err
	}
	// A backend with a probe is sick at first.
	filled := func(ctx context.Context) error { return in.origin.verifyBody(ctx, in.url()) }
	if err := in.processes[0].await(ctx, startTimeout, 50*time.Millisecond, filled); err != nil {
		return cmp.Or(in.alive(), err)
	}
	_, err = in.round(ctx, warmUp)
	return err
}

func (in *instance) round(ctx context.Context, d time.Duration) (s sample, err error) {
	load := func() (err error) {
		s, err = in.load(ctx, d)
		return err
	}
	err = in.origin.verifyHits(ctx, in.url(), func() error {
		if in.front == (node{}) {
			return load()
		}
		return in.front.onFastLane(ctx, load)
	})
	// A crash explains more than the socket errors that follow from it.
	return s, cmp.Or(in.alive(), err)
}

// load runs wrk between two readings of the server's CPU time.
func (in *instance) load(ctx context.Context, d time.Duration) (sample, error) {
	before, err := in.cpuTime()
	if err != nil {
		return sample{}, err
	}
	summary, err := in.runWrk(ctx, in.url(), in.workload, d)
	if err != nil {
		return sample{}, err
	}
	after, err := in.cpuTime()
	if err != nil {
		return sample{}, err
	}
	if err := summary.check(in.workload.bodySize); err != nil {
		return sample{}, err
	}
	if after <= before {
		return sample{}, errors.New("/proc shows no CPU time for the server; is it hidden, or did the server detach?")
	}
	return sample{
		requests: summary.Requests,
		elapsed:  time.Duration(summary.Micros) * time.Microsecond,
		cpu:      after - before,
		p99:      time.Duration(summary.P99Micros) * time.Microsecond,
	}, nil
}
