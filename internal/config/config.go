// Package config turns flags, variables and a YAML file into a node's checked configuration.
package config

import (
	"cmp"
	"log/slog"
	"net/netip"
	"os"
	"strconv"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

// Role is the tiers that a node plays.
type Role string

// The roles.
const (
	RoleEdge   Role = "edge"
	RoleShield Role = "shield"
	RoleBoth   Role = "both"
)

// Edge reports whether the node answers clients.
func (r Role) Edge() bool { return r != RoleShield }

// Shield reports whether the node talks to origins.
func (r Role) Shield() bool { return r != RoleEdge }

// Cluster is what a node needs to take its place among the others.
type Cluster struct {
	// Name is "" for the default.
	Name        string
	Role        Role
	Gossip, RPC netip.AddrPort
	// Advertise, if valid, is the IP at which peers reach both.
	Advertise netip.Addr
	Join      []string
	// Secrets have SecretSize bytes each. The node uses the first, if any, and accepts all.
	Secrets [][]byte
	// SecretFile is where they are from, or "".
	SecretFile string
}

// NodeName returns the name of a node that gossips on the port.
func (c *Cluster) NodeName(port uint16) string {
	host, _ := os.Hostname() // the port still tells the nodes of one machine apart
	return cmp.Or(c.Name, cmp.Or(host, "node")+":"+strconv.Itoa(int(port)))
}

// Config is everything that a node is told.
type Config struct {
	// File is the YAML file that it is partly from, or "".
	File    string
	Cluster Cluster
	Origin  origin.Config
	Policy  builtin.Settings
	TLS     TLS
	// Plan has Origin and Policy as its top level, and the file's sites and routes.
	Plan *builtin.Plan
	// VCL, if not nil, takes the place of Policy, but for the default lifetime, and of the origin's URLs and probes.
	VCL *program.Program
	// Unused names the flags that were given, and that VCL leaves without effect.
	Unused []string

	Listen, Admin string
	AdminToken    string
	// adminTokenFile is where AdminToken is from, unless that is a variable.
	adminTokenFile string
	HealthPath     string
	IdleTimeout    time.Duration
	// MaxClients is 0 for as many connections as descriptors and memory allow.
	MaxClients int

	PurgeAllow []netip.Prefix
	PurgeToken string

	Memory, MaxObjectSize    int64
	DrainDelay, DrainTimeout time.Duration
	LogLevel                 slog.Level
	Logs                     Logs

	source source
}
