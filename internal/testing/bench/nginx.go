package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"os"
)

// Relative paths are below the prefix, the instance's directory. Every path
// is set, because an ordinary user cannot write to the compiled-in ones.
const nginxConfig = `
daemon off;
pid nginx.pid;
error_log stderr;
{{/* Root's workers would become nobody, who cannot enter the directory. */}}
{{if .Root}}user root;{{end}}
worker_processes 1;

events {
	worker_connections {{.MaxConnections}};
}

http {
	access_log off;
	keepalive_requests 2000000000;
	keepalive_time 1d;

	# Spares each hit the open, fstat and close of its cache file.
	open_file_cache max=1000 inactive=1d;
	open_file_cache_valid 1d;
	sendfile {{if .Sendfile}}on{{else}}off{{end}};
	# With tcp_nopush, the end of a 100 KiB body waits 40 ms for a delayed ACK.
	tcp_nopush off;

	client_body_temp_path body;
	fastcgi_temp_path fastcgi;
	proxy_temp_path proxy;
	scgi_temp_path scgi;
	uwsgi_temp_path uwsgi;
	proxy_cache_path {{.CacheDir}} keys_zone=bench:10m max_size={{.CacheMiB}}m inactive=1d use_temp_path=off;

	{{if .Mixed}}
	# Only a logged-in request takes its cookies to the origin, so that no copy can depend on any.
	map $cookie_{{.Session}} $origin_cookie {
		"" "";
		default $http_cookie;
	}
	# Large responses are read from the origin, and written to their files, in few calls.
	proxy_buffers 8 64k;
	{{end}}

	upstream origin {
		server {{.Origin}};
		# Every connection to the origin is kept, however many requests it has had.
		keepalive {{.MaxConnections}};
		keepalive_requests 2000000000;
	}

	server {
		listen {{.Listen}}{{if .TLS}} ssl{{end}}{{if .HTTP2}} http2{{end}};
		{{if .TLS}}
		ssl_certificate {{.PEM}};
		ssl_certificate_key {{.PEM}};
		ssl_protocols TLSv1.3;
		ssl_conf_command Ciphersuites {{.Cipher}};
		# Sessions resume by ticket alone. OpenSSL would make two for each handshake, and Go makes one.
		ssl_conf_command NumTickets 1;
		{{if .TicketKeys}}ssl_session_ticket_key {{.TicketKeys}};{{end}}
		# TLS cannot use sendfile. Large bodies are read in few calls, and sent in frames of the greatest size.
		output_buffers 2 128k;
		http2_chunk_size 16k;
		{{end}}
		location / {
			proxy_pass http://origin;
			proxy_http_version 1.1;
			proxy_set_header Connection "";
			{{if .Mixed}}proxy_set_header Cookie $origin_cookie;{{end}}
			proxy_cache bench;
			proxy_cache_lock on;
			{{if .Session}}
			# A logged-in request skips the lookup, and so never waits for the lock.
			proxy_cache_bypass $cookie_{{.Session}};
			proxy_no_cache $cookie_{{.Session}};
			{{end}}
		}
	}
}
`

// A small body is cheaper to copy and send in one write with its head.
const nginxSendfileFrom = 16 << 10

func startNginx(ctx context.Context, in *instance) error {
	pem, err := in.writeCertificate()
	if err != nil {
		return err
	}
	ticketKeys, err := in.writeTicketKeys(ticketKey)
	if err != nil {
		return err
	}
	// The others store their misses in memory too, and a disk would cost nginx CPU time and waits.
	if in.workload.source == mixed {
		if in.tmpfsDir, err = os.MkdirTemp("/dev/shm", "coldframe-bench-"); err != nil {
			return err
		}
	}
	config, err := in.writeConfig(nginxConfig, map[string]any{
		"TLS":            in.workload.tls,
		"HTTP2":          in.workload.streams > 0,
		"Session":        in.workload.session,
		"Mixed":          in.workload.source == mixed,
		"TicketKeys":     ticketKeys,
		"CacheDir":       cmp.Or(in.tmpfsDir, "cache"),
		"PEM":            pem,
		"Cipher":         tls.CipherSuiteName(cipherSuite),
		"Root":           os.Geteuid() == 0,
		"Listen":         in.addr,
		"Origin":         in.origin.addr,
		"CacheMiB":       cacheMiB,
		"MaxConnections": in.maxConnections(),
		"Sendfile":       in.workload.bodySize >= nginxSendfileFrom,
	})
	if err != nil {
		return err
	}
	return in.launch(ctx, in.pinned(in.binary, "-p", in.dir, "-c", config), listening(in.addr))
}
