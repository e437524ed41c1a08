package main

import (
	"context"
	"fmt"
	"net/http"
	"slices"
)

// coldframe runs with its defaults: nothing is tuned or turned off.

func startColdframe(ctx context.Context, in *instance) (err error) {
	in.front, err = startNode(ctx, in, in.pinned(in.binary, "serve", "--role", "both", "--listen", in.addr))
	return err
}

// startEdgeAndShield pins only the edge. The shield stands for another
// machine, but its CPU time counts.
func startEdgeAndShield(ctx context.Context, in *instance) error {
	shield, err := startNode(ctx, in, []string{in.binary, "serve", "--role", "shield"})
	if err != nil {
		return fmt.Errorf("shield: %w", err)
	}
	in.front, err = startNode(ctx, in, in.pinned(in.binary, "serve", "--role", "edge", "--listen", in.addr, "--join", shield.gossip))
	if err != nil {
		return fmt.Errorf("edge: %w", err)
	}
	return nil
}

// A node is the addresses of one coldframe process. A shield has no listen.
type node struct{ listen, admin, gossip string }

// startNode adds the flags that every role needs, and waits until the node is ready.
func startNode(ctx context.Context, in *instance, argv []string) (node, error) {
	var admin, gossip, rpc string
	if err := in.ports.assign(&admin, &gossip, &rpc); err != nil {
		return node{}, err
	}
	origin, err := in.originFlags("--origin", "http://"+in.origin.addr, "--vcl")
	if err != nil {
		return node{}, err
	}
	argv = slices.Concat(argv, origin, []string{"--admin", admin, "--gossip", gossip, "--rpc", rpc})
	return node{admin: admin, gossip: gossip}, in.launch(ctx, argv, func(ctx context.Context) error {
		status, _, err := get(ctx, "http://"+admin+"/readyz")
		if err == nil && status != http.StatusOK {
			return fmt.Errorf("/readyz answers %d", status)
		}
		return err
	})
}

// onFastLane runs load, and checks that none of its requests went through net/http.
func (n node) onFastLane(ctx context.Context, load func() error) error {
	const series = `coldframe_client_requests_total{lane="general"}`
	before, err := n.metric(ctx, series)
	if err != nil {
		return err
	}
	if err := load(); err != nil {
		return err
	}
	after, err := n.metric(ctx, series)
	if err == nil && after > before {
		return fmt.Errorf("%d requests left the fast lane", after-before)
	}
	return err
}
