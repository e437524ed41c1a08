package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/base64"
)

// HAProxy logs nothing without a log line, and has no limit on the requests
// of a connection. A tune.bufsize above the default did not make large bodies cheaper.
const haproxyConfig = `
global
	nbthread 1
	maxconn {{.MaxConnections}}
	ssl-default-bind-options ssl-min-ver TLSv1.3
	ssl-default-bind-ciphersuites {{.Cipher}}
	# Sessions resume by ticket alone, so none need be stored.
	tune.ssl.cachesize 0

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
	{{if .Mixed}}
	# Without this, no response with Vary is stored.
	process-vary on
	{{end}}

listen bench
	bind {{.Listen}}{{if .TLS}} ssl crt {{.PEM}} alpn {{if .HTTP2}}h2,{{end}}http/1.1{{end}}{{if .TicketKeys}} tls-ticket-keys {{.TicketKeys}}{{end}}
	{{if .Session}}
	# A logged-in request skips the cache. The variable carries that over to its response.
	http-request set-var(txn.session) req.cook({{.Session}})
	acl logged_in var(txn.session) -m found
	{{end}}
	{{if .Mixed}}
	# Only a logged-in request takes its cookies to the origin, so that no copy can depend on any.
	http-request del-header Cookie unless logged_in
	{{end}}
	http-request cache-use bench{{if .Session}} unless logged_in{{end}}
	http-response cache-store bench{{if .Session}} unless logged_in{{end}}
	# Any request may take any idle connection to the origin.
	http-reuse always
	server origin {{.Origin}}
`

func startHAProxy(ctx context.Context, in *instance) error {
	pem, err := in.writeCertificate()
	if err != nil {
		return err
	}
	// It wants the last key, the present one and the next.
	ticketKeys, err := in.writeTicketKeys(bytes.Repeat([]byte(base64.StdEncoding.EncodeToString(ticketKey)+"\n"), 3))
	if err != nil {
		return err
	}
	config, err := in.writeConfig(haproxyConfig, map[string]any{
		"TLS":            in.workload.tls,
		"HTTP2":          in.workload.streams > 0,
		"Session":        in.workload.session,
		"Mixed":          in.workload.source == mixed,
		"TicketKeys":     ticketKeys,
		"PEM":            pem,
		"Cipher":         tls.CipherSuiteName(cipherSuite),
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
