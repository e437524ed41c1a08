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
	// One thread for each connection, and some to spare for fetches, so that
	// none has to be started during a round.
	threads := in.workload.connections + 36
	origin, err := in.originFlags("-b", in.origin.addr, "-f")
	if err != nil {
		return err
	}
	return in.launch(ctx, append(in.pinned(in.binary,
		"-F", "-j", "none", "-T", "none",
		"-n", filepath.Join(in.dir, "work"),
		"-a", in.addr,
		"-s", fmt.Sprintf("malloc,%dm", cacheMiB),
		"-p", "thread_pools=1", // more pools than cores only cost
		"-p", fmt.Sprintf("thread_pool_max=%d", max(threads, 5000)),
		"-p", fmt.Sprintf("thread_pool_min=%d", threads),
		"-p", "vsl_mask=-"+strings.Join(strings.Fields(varnishLogTags), ",-"),
	), origin...), in.listening)
}
