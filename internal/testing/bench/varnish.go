package main

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
)

// Varnish writes its access log to shared memory whether or not anyone reads
// it. These are the records that a request makes; version 7.1 has no way to
// mask them all at once.
const varnishLogTags = `Begin End Link Timestamp SessOpen SessClose
	ReqStart ReqMethod ReqURL ReqProtocol ReqHeader ReqUnset ReqAcct
	RespProtocol RespStatus RespReason RespHeader RespUnset
	BereqMethod BereqURL BereqProtocol BereqHeader BereqUnset BereqAcct
	BerespProtocol BerespStatus BerespReason BerespHeader BerespUnset
	BackendOpen BackendClose Fetch_Body Filters Hit Length Storage TTL
	VCL_call VCL_return VCL_use`

func startVarnish(ctx context.Context, in *instance) error {
	backend := in.origin.addr
	if in.workload.tiers {
		if err := in.ports.assign(&backend); err != nil {
			return err
		}
		if err := in.startVarnishd(ctx, "shield", backend, in.origin.addr); err != nil {
			return err
		}
		in.edgeHits = in.varnishHits
	}
	return in.startVarnishd(ctx, "edge", in.addr, backend)
}

func (in *instance) startVarnishd(ctx context.Context, tier, listen, backend string) error {
	// One thread for each connection and each fetch, and some to spare, so
	// that none has to be started during a round.
	threads := in.workload.connections + 36
	if in.workload.misses() {
		threads += in.workload.connections
	}
	vcl := in.workload.vcl
	if in.workload.esi {
		vcl = esiVCL
	}
	origin, err := in.originFlags("-b", backend, "-f", vcl)
	if err != nil {
		return err
	}
	return in.launch(ctx, append(in.pinned(in.binary,
		"-F", "-j", "none", "-T", "none",
		"-n", filepath.Join(in.dir, tier),
		"-a", listen,
		"-s", fmt.Sprintf("malloc,%dm", in.workload.memoryMiB(tier == "shield")),
		"-p", "thread_pools=1", // more pools than cores only cost
		"-p", fmt.Sprintf("thread_pool_max=%d", max(threads, 5000)),
		"-p", fmt.Sprintf("thread_pool_min=%d", threads),
		"-p", "vsl_mask=-"+strings.Join(strings.Fields(varnishLogTags), ",-"),
	), origin...), listening(listen))
}

func (in *instance) varnishHits(ctx context.Context) (hits int, err error) {
	output, err := runProcess(ctx, in.dir, in.tools[varnishstatProgram].path,
		"-n", filepath.Join(in.dir, "edge"), "-1", "-f", "MAIN.cache_hit")
	if err == nil {
		_, err = fmt.Sscanf(output, "MAIN.cache_hit %d", &hits)
	}
	if err != nil {
		return 0, fmt.Errorf("varnishstat: %w", err)
	}
	return hits, nil
}
