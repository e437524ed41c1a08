package config

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/config/document"
	"github.com/coldframe-cache/coldframe/internal/memory"
)

// Flags are the settings of `serve` as they were given, each valid by itself.
type Flags struct {
	set    *pflag.FlagSet
	config Config
	// running is the node's configuration, if this one is for a reload.
	running *Config
	// budget is then the node's.
	budget *memory.Budget

	secretFile, adminTokenFile  string
	errorPageFile, originCAFile string
	purgeTokenFile, vclFile     string
	originErrors                string
	authorities                 []byte
	// planFields are the file's top-level keys that are no flags.
	planFields []document.Field
}

// Declare adds the flags of `serve` to the set. Each is declared once, here, with its default.
func Declare(set *pflag.FlagSet) *Flags {
	f := &Flags{set: set}
	set.SortFlags = false
	f.declareNode()
	f.declareTLS()
	f.declareOrigin()
	f.declareCache()
	return f
}

func (f *Flags) declareNode() {
	c, cl := &f.config, &f.config.Cluster
	one(f, &c.File, "config", "", "a YAML `file` whose keys are these flags, and sites and routes", text)
	one(f, &cl.Role, "role", "both", "the node's `role`: edge, shield or both", oneOf(cluster.RoleEdge, cluster.RoleShield, cluster.RoleBoth))
	one(f, &cl.Name, "name", "", "a `name` that is unique in the cluster (default: host name and gossip port)", parseName)
	one(f, &c.Listen, "listen", ":8080", "the `address` for clients; a pure shield does not open it", parseListen)
	one(f, &c.Admin, "admin", defaultAdmin, "the `address` for health, metrics and the API", parseListen)
	one(f, &f.adminTokenFile, "admin-token-file", "", "a `file` with the token that the API then asks of everyone, loopback too (or COLDFRAME_ADMIN_TOKEN)", text)
	one(f, &cl.Gossip, "gossip", "127.0.0.1:7946", "the `address` for gossip, TCP and UDP", parseBind)
	one(f, &cl.RPC, "rpc", "127.0.0.1:7947", "the `address` for calls between nodes", parseBind)
	one(f, &cl.Advertise, "advertise", "", "the `IP` that peers use; --gossip and --rpc then default to it", parseIP)
	many(f, &cl.Join, "join", "gossip `addresses` or DNS names of other nodes; retried for ever", parseSeed)
	one(f, &f.secretFile, "secret-file", "", "a `file` with the cluster's secret, as keygen prints it, or several while it is being replaced (or COLDFRAME_SECRET)", text)
	many(f, &c.Policy.TrustedProxies, "trusted-proxies", "the `CIDRs` whose X-Forwarded-* and Forwarded are believed", parseNetwork)
	many(f, &c.PurgeAllow, "purge-allow", "the `CIDRs` that may invalidate on --listen without the token (default: nobody)", parseNetwork)
	one(f, &f.purgeTokenFile, "purge-token-file", "", "a `file` with the token that lets its bearer invalidate (or COLDFRAME_PURGE_TOKEN)", text)
	one(f, &c.HealthPath, "health-path", "", "a `path` on --listen that answers as /readyz does", parsePath)
	one(f, &c.IdleTimeout, "idle-timeout", "620s", "the `time` after which an idle client connection is closed", parseTimeout)
	one(f, &c.MaxClients, "max-clients", "", "the greatest `number` of connections on --listen and --listen-tls (default: what descriptors and --memory allow)", parseCount)
	one(f, &c.DrainDelay, "drain-delay", "0s", "on SIGTERM, the `time` to keep serving while unready", parseDuration)
	one(f, &c.DrainTimeout, "drain-timeout", "60s", "after that, the longest `time` to finish what is under way", parseDuration)
	one(f, &c.LogLevel, "log-level", "info", "the lowest `level` to log: debug, info, warn or error", parseLevel)
	f.declareLogs()
}

func (f *Flags) declareOrigin() {
	o := &f.config.Origin
	one(f, &f.vclFile, "vcl", "", "a VCL `file` that names its own backends, and takes the place of the built-in rules", text)
	many(f, &o.URLs, "origin", "the origin's `URL`, http or https; repeat it for a pool", parseOrigin)
	one(f, &f.originCAFile, "origin-ca-file", "", "a PEM `file` of the authorities to trust for https origins (default: the system's)", text)
	one(f, &o.ServerName, "origin-sni", "", "the `name` to ask for and verify in TLS (default: the URL's host)", parseHost)
	one(f, &o.ConnectTimeout, "connect-timeout", "3s", "the longest `time` to connect to an origin, TLS included", parseTimeout)
	one(f, &o.FirstByteTimeout, "first-byte-timeout", "60s", "the longest `time` from a request's end to its response's head", parseTimeout)
	one(f, &o.BetweenBytesTimeout, "between-bytes-timeout", "60s", "the longest `time` that a body may stall", parseTimeout)
	one(f, &o.MaxConnections, "max-connections", "1024", "the greatest `number` of connections from one shield to one origin", parseCount)
	one(f, &o.ProbePath, "probe", "", "a `path` to probe; an origin is sick when under 3 of its last 5 probes gave a 2xx", parsePath)
	one(f, &o.ProbeHost, "probe-host", "", "the `host` that probes name (default: the origin's)", parseHost)
	one(f, &o.ProbeInterval, "probe-interval", "5s", "the `time` between probes", parseTimeout)
}

func (f *Flags) declareCache() {
	c, p, r := &f.config, &f.config.Policy, &f.config.Policy.Rules
	r.HealthyGrace = -time.Nanosecond
	one(f, &c.Memory, "memory", "256MiB", "the `size` of everything: copies, fetches under way, connections, slow readers", parseMemory)
	one(f, &c.MaxObjectSize, "max-object-size", "", "the `size` of the largest body to store (default: an eighth of --memory)", parseSize)
	one(f, &r.DefaultTTL, "default-ttl", "0s", "the ttl, as a `time`, of responses that name none; 0s guesses from Last-Modified", parseDuration)
	one(f, &r.NegativeTTL, "negative-ttl", "10s", "the longest default or guessed ttl, as a `time`, of a 4xx or 5xx", parseDuration)
	one(f, &r.Grace, "grace", "10s", "the `time` past its ttl that a copy is served while it is refreshed", parseDuration)
	one(f, &r.Keep, "keep", "24h", "the `time` past its grace that a copy is a validator, and the fallback for errors", parseDuration)
	one(f, &r.HealthyGrace, "healthy-grace", "", "a cap on grace, as a `time`, while the origin is not sick", parseDuration)
	one(f, &p.StaleAfter, "stale-after", "5s", "the longest `time` to wait for the origin while a copy is usable", parseDuration)
	one(f, &r.MaxRetryDelay, "max-retry-delay", "8s", "the longest `time` between retries of a revived copy", parseTimeout)
	ignoreCookies.declare(f, &p.IgnoreCookies)
	bypassCookies.declare(f, &p.BypassCookies)
	credentialHeaders.declare(f, &p.CredentialHeaders)
	f.set.BoolVar(&r.TrustPublic, "trust-public", false, "let requests with credentials fill and use the cache, if the origin's headers allow it")
	one(f, &f.errorPageFile, "error-page", "", "a `file` with the body of the 503 page", text)
	one(f, &f.originErrors, "origin-errors", "replace", "the `mode` for a 5xx when no copy is usable: replace it by the error page, or pass it", oneOf("replace", "pass"))
	f.set.BoolVar(&p.HonorNoCache, "honor-no-cache", false, "let a client's no-cache or max-age make the cache ask the origin")
	f.set.BoolVar(&r.Strict, "strict-rfc", false, "RFC 9111 to the letter: --grace 0s, --origin-errors pass, --trust-public, and no stale s-maxage")
}

// value is a flag that parse reads.
type value struct {
	shown string
	list  bool
	// parse takes the value, or one item of a list.
	parse func(string) error
	get   func() any
	// given is what it has been set to so far.
	given []string
}

func (v *value) String() string { return v.shown }
func (*value) Type() string     { return "string" }

func (v *value) Set(s string) error {
	v.given = append(v.given, s)
	if !v.list {
		return v.parse(strings.TrimSpace(s))
	}
	for _, item := range listItems(s) {
		if err := v.parse(item); err != nil {
			return err
		}
	}
	return nil
}

// NamesFiles reports whether the flag takes a path, or a list of them. The placeholder in its usage says so.
func NamesFiles(flag *pflag.Flag) bool {
	placeholder, _ := pflag.UnquoteUsage(flag)
	return placeholder == "file" || placeholder == "files"
}

// one declares a flag with one value. If it has no default, an empty value leaves it unset.
func one[T any](f *Flags, into *T, name, preset, usage string, parse func(string) (T, error)) {
	unset := *into
	v := &value{shown: preset, get: func() any { return *into }, parse: func(s string) (err error) {
		if s == "" && preset == "" {
			*into = unset
			return nil
		}
		*into, err = parse(s)
		return err
	}}
	if err := v.parse(preset); err != nil {
		panic(fmt.Sprintf("the default of --%s: %v", name, err))
	}
	f.set.Var(v, name, usage)
}
