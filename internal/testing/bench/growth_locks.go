package main

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
)

// measureLocks prints where hits on one key wait, on a node that may use every core.
func measureLocks(ctx context.Context, l *lab) error {
	c, err := l.startCluster(ctx, oneNode, 0)
	if err != nil {
		return err
	}
	c.workload = workload{bodySize: pageSize, connections: 64, script: spreadOver(1)}
	if err := c.fill(ctx, 1); err != nil {
		return err
	}
	if _, err := c.hits(ctx, warmUp); err != nil {
		return err
	}
	kinds, d := []string{"mutex", "block"}, l.duration*longRound
	path := func(kind string) string { return filepath.Join(cmp.Or(l.profileDir, c.dir), "hot-key."+kind+".pprof") }
	var s sample
	if err := together(len(kinds)+1, func(i int) (err error) {
		if i == len(kinds) {
			s, err = c.hits(ctx, d)
			return err
		}
		return c.nodes[0].saveProfile(ctx, kinds[i], d, path(kinds[i]))
	}); err != nil {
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
