package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"
)

// profileRound saves each node's CPU profile. It is a round of its own, since profiling takes CPU time.
func (in *instance) profileRound(ctx context.Context) error {
	var profiles errgroup.Group
	for _, n := range in.nodes {
		if n.tls == in.otherEdge {
			continue // it is idle
		}
		path := filepath.Join(in.profileDir, fmt.Sprintf("%s.%s.%s.pprof", in.workload.name, in.server.name, n.role))
		fmt.Fprintln(in.progress, "profile", path)
		profiles.Go(func() error { return n.saveProfile(ctx, "profile", in.duration, path) })
	}
	_, err := in.round(ctx, in.duration)
	return cmp.Or(profiles.Wait(), err)
}

// saveProfile writes one of /debug/pprof/'s profiles, of the time from now on.
func (n node) saveProfile(ctx context.Context, kind string, d time.Duration, path string) error {
	body, err := n.get(ctx, fmt.Sprintf("/debug/pprof/%s?seconds=%d", kind, d/time.Second), d+replyTimeout)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return err
	}
	return os.WriteFile(path, body, 0o600)
}

// measureLocks prints where hits on one key wait, on a node that may use every core.
func measureLocks(ctx context.Context, l *lab) error {
	c, err := l.startCluster(ctx, oneNode, 0)
	if err != nil {
		return err
	}
	if err := c.fill(ctx, 1); err != nil {
		return err
	}
	if _, err := c.hits(ctx, warmUp); err != nil {
		return err
	}
	kinds, d := []string{"mutex", "block"}, l.duration*longRound
	path := func(kind string) string { return filepath.Join(cmp.Or(l.profileDir, c.dir), "hot-key."+kind+".pprof") }
	var profiles errgroup.Group
	for _, kind := range kinds {
		profiles.Go(func() error { return c.nodes[0].saveProfile(ctx, kind, d, path(kind)) })
	}
	s, err := c.hits(ctx, d)
	if err := cmp.Or(profiles.Wait(), err); err != nil {
		return err
	}
	fmt.Fprintf(l.out, "\nWaits during %d hits on one key, which took %v of CPU on all cores\n", s.requests, s.cpu)
	for _, kind := range kinds {
		argv := []string{"go", "tool", "pprof", "-top", "-cum", "-nodecount=15", "-unit=ms", "-symbolize=none"}
		if kind == "block" {
			argv = append(argv, `-focus=sync\.\(\*(RW)?Mutex\)|runtime\.chansend`) // the rest are goroutines that wait for work
		}
		top, err := runProcess(ctx, c.dir, append(argv, path(kind))...)
		if err != nil {
			return fmt.Errorf("go tool pprof: %w", err)
		}
		fmt.Fprintf(l.out, "\n%s profile\n%s\n", kind, top)
	}
	return nil
}
