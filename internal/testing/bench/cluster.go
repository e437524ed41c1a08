package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A layout is the role of each node. Shields come first, since an edge is not ready without one.
type layout struct {
	title  string
	roles  []string
	oneCPU bool
	env    []string // beyond the benchmark's own
	roomy  string   // the role, if any, that gets 16 times the memory
	tls    bool     // edges listen with TLS too
	vcl    string   // empty for the built-in policy
}

func (l layout) String() string { return l.title }

var (
	fiveNodes  = layout{title: "2 edges and 3 shields", roles: []string{"shield", "shield", "shield", "edge", "edge"}}
	twoTiers   = layout{title: "an edge and a shield", roles: []string{"shield", "edge"}}
	oneNode    = layout{title: "one node in role both", roles: []string{"both"}}
	pinnedNode = layout{title: oneNode.title, roles: oneNode.roles, oneCPU: true}
)

func (o purgeOptions) layout() layout {
	if o.twoTiers {
		return twoTiers
	}
	return oneNode
}

// A cluster is an instance whose nodes share a secret. Its addr is the first edge's.
type cluster struct {
	*instance
	layout
	nodes []node
	edges []node // those that listen

	lastStart time.Time
}

// startCluster gives every node room for so many copies.
func (l *lab) startCluster(ctx context.Context, shape layout, copies int) (*cluster, error) {
	return l.startNodes(ctx, shape, cacheMiB+copies*memoryPerPage>>20)
}

// startNodes waits until each node knows all the others.
func (l *lab) startNodes(ctx context.Context, shape layout, memoryMiB int) (_ *cluster, err error) {
	c := &cluster{layout: shape, instance: &instance{benchmark: l.benchmark, origin: l.origin, workload: workload{vcl: shape.vcl}}}
	l.clusters = append(l.clusters, c)
	if c.dir, err = os.MkdirTemp(l.dir, ""); err != nil {
		return nil, err
	}
	secret, secretFile := make([]byte, 32), filepath.Join(c.dir, "secret")
	rand.Read(secret)
	if err := os.WriteFile(secretFile, base64.StdEncoding.AppendEncode(nil, secret), 0o600); err != nil {
		return nil, err
	}
	for _, role := range shape.roles {
		size := memoryMiB
		if role == shape.roomy {
			size *= 16
		}
		if err := c.add(ctx, role, "--secret-file", secretFile, "--purge-allow", "127.0.0.1/32",
			"--memory", fmt.Sprintf("%dMiB", size)); err != nil {
			return nil, fmt.Errorf("starting a node in role %s: %w", role, err)
		}
	}
	c.addr = c.edges[0].listen
	return c, c.converge(ctx, c.nodes)
}

// converge waits until each node sees all the others alive, and no more.
func (in *instance) converge(ctx context.Context, nodes []node) error {
	for i, n := range nodes {
		knowsAll := func(ctx context.Context) error { return n.knows(ctx, len(nodes)) }
		if err := in.processes[i].await(ctx, startTimeout, 50*time.Millisecond, knowsAll); err != nil {
			return err
		}
	}
	return nil
}

func (c *cluster) add(ctx context.Context, role string, flags ...string) error {
	listen, err := c.ports.next()
	if err != nil {
		return err
	}
	argv := append([]string{c.tools[coldframeProgram].path, "serve", "--role", role, "--listen", listen}, flags...)
	if len(c.nodes) > 0 {
		argv = append(argv, "--join", c.nodes[0].gossip)
	}
	var tlsAddr string
	if c.tls && role != "shield" {
		pem, err := c.writeCertificate()
		if err = cmp.Or(err, c.ports.assign(&tlsAddr)); err != nil {
			return err
		}
		argv = append(argv, "--listen-tls", tlsAddr, "--tls-cert", pem, "--tls-key", pem)
	}
	if c.env != nil {
		argv = slices.Concat([]string{"env"}, c.env, argv)
	}
	if c.oneCPU {
		argv = c.pinned(argv...)
	}
	c.lastStart = time.Now()
	n, err := startNode(ctx, c.instance, argv)
	if role != "shield" {
		n.listen, n.tls = listen, tlsAddr
		c.edges = append(c.edges, n)
	}
	c.nodes = append(c.nodes, n)
	return err
}

// knows returns nil once the node sees so many members alive.
func (n node) knows(ctx context.Context, members int) error {
	_, body, err := get(ctx, "http://"+n.admin+"/v1/cluster")
	if err != nil {
		return err
	}
	type member struct{ State string }
	var view struct{ Members []member }
	if err := json.Unmarshal(body, &view); err != nil {
		return fmt.Errorf("/v1/cluster: %w", err)
	}
	if alive := slices.DeleteFunc(view.Members, func(m member) bool { return m.State != "alive" }); len(alive) != members {
		return fmt.Errorf("/v1/cluster has %d members alive, want %d", len(alive), members)
	}
	return nil
}

// holds checks that every node has so many copies, which suits a cluster with one shield.
func (c *cluster) holds(ctx context.Context, copies int) error {
	for i, n := range c.nodes {
		got, err := n.metric(ctx, "coldframe_store_copies")
		if err != nil {
			return err
		}
		if got != copies {
			return fmt.Errorf("the node in role %s holds %d copies, want %d", c.roles[i], got, copies)
		}
	}
	return nil
}

// metric reads a count, whose name includes any labels.
func (n node) metric(ctx context.Context, name string) (int, error) {
	_, body, err := get(ctx, "http://"+n.admin+"/metrics")
	if err != nil {
		return 0, err
	}
	return parseMetric(string(body), name)
}

func parseMetric(text, name string) (int, error) {
	for line := range strings.Lines(text) {
		if value, ok := strings.CutPrefix(line, name+" "); ok {
			f, err := strconv.ParseFloat(strings.TrimSpace(value), 64) // a million is 1e+06
			return int(f), err
		}
	}
	return 0, fmt.Errorf("/metrics has no %s", name)
}
