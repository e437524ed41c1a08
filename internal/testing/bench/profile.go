package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

// profileRound saves each node's CPU profile. It is a round of its own, since profiling takes CPU time.
func (in *instance) profileRound(ctx context.Context) error {
	return together(len(in.profiled)+1, func(i int) error {
		if i == len(in.profiled) {
			_, err := in.round(ctx, in.duration)
			return err
		}
		n := in.profiled[i]
		path := filepath.Join(in.profileDir, fmt.Sprintf("%s.%s.%s.pprof", in.workload.name, in.server.name, n.role))
		fmt.Fprintln(in.progress, "profile", path)
		return n.saveProfile(ctx, "profile", in.duration, path)
	})
}

// saveProfile writes one of /debug/pprof/'s profiles, of the time from now on.
func (n node) saveProfile(ctx context.Context, kind string, d time.Duration, path string) error {
	url := fmt.Sprintf("http://%s/debug/pprof/%s?seconds=%d", n.admin, kind, d/time.Second)
	status, body, err := getOver(ctx, transport, url, d+replyTimeout)
	if err != nil {
		return err
	}
	if status != http.StatusOK {
		return fmt.Errorf("GET %s: %d %.200s", url, status, body)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return err
	}
	return os.WriteFile(path, body, 0o600)
}
