package main

import "context"

// A server is one set-up of one cache.
type server struct {
	name    string // for -servers
	program *program
	// start returns once in.addr accepts requests.
	start func(ctx context.Context, in *instance) error
}

var servers = []server{
	{"coldframe", coldframeProgram, startColdframe},
	{"edge+shield", coldframeProgram, startEdgeAndShield},
	{"varnish", varnishProgram, startVarnish},
	{"nginx", nginxProgram, startNginx},
	{"haproxy", haproxyProgram, startHAProxy},
}

// baseline is another build of coldframe. It counts as a peer, so that a run shows the ratio between the two.
var baseline = server{"baseline", baselineProgram, startColdframe}

func (s server) String() string { return s.name }

func (s server) isPeer() bool { return s.program != coldframeProgram }
