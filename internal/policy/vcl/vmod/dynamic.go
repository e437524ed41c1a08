package vmod

import (
	"cmp"
	"math"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/backend"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

const systemResolverOnly = "names are looked up with the system's resolver, which gives only addresses"

var dynamic = &program.Module{
	Name: "dynamic", Doc: "Backends from DNS. Each shield looks names up for itself.",
	Unsupported: map[string]string{"resolver": systemResolverOnly},
	Classes: []program.Class{{
		Signature: `director(STRING port = "http", [STRING host_header], ENUM {DEFAULT, DIRECTOR, HOST} share = DEFAULT, [PROBE probe], ` +
			"[ACL whitelist], DURATION ttl = 1h, [DURATION connect_timeout], [DURATION first_byte_timeout], [DURATION between_bytes_timeout], " +
			"DURATION domain_usage_timeout = 2h, DURATION first_lookup_timeout = 10s, INT max_connections = 0, [INT proxy_header], " +
			"[BLOB resolver], ENUM {cfg, dns, min, max} ttl_from = cfg, DURATION retry_after = 30s)",
		Doc:         "Looks a host up every ttl, and takes its healthy addresses in turn. proxy_header, resolver and any ttl_from but cfg are refused.",
		New:         newDynamic,
		Unsupported: map[string]string{"service": systemResolverOnly, "debug": "remove the call"},
		Methods: []program.Func{{
			Signature: `BACKEND backend(STRING host = "", STRING port = "")`,
			Doc:       "The backend for a host, by default the request's. A port in the host is ignored.",
			Bind: func(c *call) any {
				self, host, port := program.Self[*backend.Dynamic](c), c.String("host"), c.String("port")
				return func(t *task) backend.Backend {
					name := host(t)
					if name == "" {
						name, _ = ownRequest(t).Fields(t).Get("Host")
					}
					return self(t).Backend(name, port(t))
				}
			},
		}},
	}},
}

// ownRequest returns bereq on the backend side, and otherwise req.
func ownRequest(t *task) program.Message {
	if program.BackendSide.Has(t.Sub()) {
		return program.Bereq
	}
	return program.Req
}

func newDynamic(c *call) func(*task) any {
	refuseArg(c, "proxy_header", "the PROXY protocol is not sent to origins")
	refuseArg(c, "resolver", systemResolverOnly)
	if c.Enum("ttl_from") != "cfg" {
		c.Refuse("ttl_from", "only ttl_from = cfg is supported: %s", systemResolverOnly)
	}
	model := backend.DynamicSpec{Spec: backend.Spec{Name: c.Object, Probe: c.Probe("probe")}, PerHost: c.Enum("share") == "HOST"}
	if whitelist := c.ACL("whitelist"); whitelist != nil {
		model.Allowed = whitelist.Match
	}
	port, hostHeader, maxConnections := c.String("port"), c.String("host_header"), c.Int("max_connections")
	connect, firstByte, betweenBytes := c.Duration("connect_timeout"), c.Duration("first_byte_timeout"), c.Duration("between_bytes_timeout")
	ttl, retryAfter := c.Duration("ttl"), c.Duration("retry_after")
	usage, firstLookup := c.Duration("domain_usage_timeout"), c.Duration("first_lookup_timeout")

	return func(t *task) any {
		spec := model
		spec.Port, spec.HostHeader = strings.Clone(cmp.Or(port(t), "http")), strings.Clone(t.FieldValue(hostHeader(t)))
		spec.Timeouts = origin.Timeouts{Connect: max(connect(t), 0), FirstByte: max(firstByte(t), 0), BetweenBytes: max(betweenBytes(t), 0)}
		spec.MaxConnections = int(min(max(maxConnections(t), 0), math.MaxInt32))
		spec.TTL, spec.RetryAfter, spec.UsageTimeout, spec.FirstLookupTimeout = ttl(t), retryAfter(t), usage(t), firstLookup(t)
		if min(spec.TTL, spec.UsageTimeout, spec.FirstLookupTimeout) <= 0 {
			t.Fail("ttl, domain_usage_timeout and first_lookup_timeout must be positive")
		}
		return t.Backends().NewDynamic(spec)
	}
}
