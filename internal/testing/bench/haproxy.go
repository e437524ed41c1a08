package main

import "context"

// HAProxy logs nothing without a log line, and has no limit on the requests
// of a connection. A tune.bufsize above the default did not make large bodies cheaper.
const haproxyConfig = `
global
	nbthread 1
	maxconn {{.MaxConnections}}

defaults
	mode http
	timeout connect 3s
	timeout client 60s
	timeout server 60s

cache bench
	total-max-size {{.CacheMiB}}
	# The defaults refuse large bodies, and cap every ttl at a minute.
	max-object-size {{.MaxObjectSize}}
	max-age {{.TTL}}

listen bench
	bind {{.Listen}}
	http-request cache-use bench
	http-response cache-store bench
	http-reuse always
	server origin {{.Origin}}
`

func startHAProxy(ctx context.Context, in *instance) error {
	config, err := in.writeConfig(haproxyConfig, map[string]any{
		"Listen":         in.addr,
		"Origin":         in.origin.addr,
		"CacheMiB":       cacheMiB,
		"MaxConnections": in.maxConnections(),
		"MaxObjectSize":  cacheMiB << 20 / 8,
		"TTL":            ttlSeconds,
	})
	if err != nil {
		return err
	}
	return in.launch(ctx, in.pinned(in.binary, "-db", "-f", config), listening(in.addr))
}
