// Package config turns flags, variables and a YAML file into a node's checked configuration.
package config

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

// Config is everything that a node is told.
type Config struct {
	// File is the YAML file that it is partly from, or "".
	File    string
	Cluster cluster.Config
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
