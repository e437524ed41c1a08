package main

import (
	"context"
	"fmt"
	"net/http"
	"slices"
)

// coldframe runs with its defaults, but for its size: nothing is tuned or turned off.

func startColdframe(ctx context.Context, in *instance) (err error) {
	if in.workload.source != fromEdge {
		return startEdgeAndShield(ctx, in)
	}
	listen := []string{"--listen", in.addr}
	if in.workload.tls {
		pem, err := in.writeCertificate()
		if err != nil {
			return err
		}
		listen = []string{"--listen", "", "--listen-tls", in.addr, "--tls-cert", pem, "--tls-key", pem}
		if err := in.ports.assign(&listen[1]); err != nil {
			return err
		}
	}
	in.front, err = in.startRole(ctx, "both", listen...)
	return err
}

// startEdgeAndShield has both on the servers' core, and the CPU time of both counts.
func startEdgeAndShield(ctx context.Context, in *instance) error {
	shield, err := in.startRole(ctx, "shield")
	if err != nil {
		return fmt.Errorf("shield: %w", err)
	}
	if in.front, err = in.startRole(ctx, "edge", "--listen", in.addr, "--join", shield.gossip); err != nil {
		return fmt.Errorf("edge: %w", err)
	}
	in.edgeHits = func(ctx context.Context) (int, error) {
		return in.front.metric(ctx, `coldframe_requests_total{outcome="hit",tier="edge"}`)
	}
	return nil
}

func (in *instance) startRole(ctx context.Context, role string, flags ...string) (node, error) {
	memory := fmt.Sprintf("%dMiB", in.workload.memoryMiB(role == "shield"))
	n, err := startNode(ctx, in, append(in.pinned(in.binary, "serve", "--role", role, "--memory", memory), flags...))
	n.role = role
	in.profiled = append(in.profiled, n)
	return n, err
}

// A node is the addresses of one coldframe process. A shield has no listen.
type node struct{ role, listen, tls, admin, gossip, rpc string }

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
	n := node{admin: admin, gossip: gossip, rpc: rpc}
	return n, in.launch(ctx, argv, n.ready)
}

func (n node) ready(ctx context.Context) error {
	status, _, err := get(ctx, "http://"+n.admin+"/readyz")
	if err == nil && status != http.StatusOK {
		return fmt.Errorf("/readyz answers %d", status)
	}
	return err
}

// onFastLane runs load, and checks that none of its requests went through net/http.
func (n node) onFastLane(ctx context.Context, load func() error) error {
	general, err := n.rise(ctx, `coldframe_client_requests_total{lane="general"}`, load)
	if err == nil && general > 0 {
		return fmt.Errorf("%d requests left the fast lane", general)
	}
	return err
}
