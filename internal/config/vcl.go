package config

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/backend"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/vmod"
)

// displacedByVCL are the flags that have no effect under VCL, in the order in which the warning lists them.
var displacedByVCL = []string{
	"origin", "probe", "probe-host", "probe-interval", "healthy-grace", "stale-after", "max-retry-delay", "ignore-cookies",
	"bypass-cookies", "error-page", "origin-errors", "honor-no-cache", "strict-rfc", "purge-allow", "trusted-proxies",
	"negative-ttl", "trust-public", "credential-headers",
}

// useVCLDefaults gives Varnish's defaults to the settings that correspond to its parameters.
func (c *Config) useVCLDefaults() {
	given := c.loader.settings.given
	if !given("default-ttl") {
		c.Policy.Rules.DefaultTTL = 2 * time.Minute
	}
	if !given("keep") {
		c.Policy.Rules.Keep = 0
	}
	if !given("connect-timeout") {
		c.Origin.ConnectTimeout = backend.DefaultConnectTimeout
	}
}

// loadVCL compiles the file, if there is one.
func (l *Loader) loadVCL() (err error) {
	c := &l.config
	if l.vclFile == "" {
		return nil
	}
	c.useVCLDefaults()
	for _, name := range displacedByVCL {
		if l.settings.given(name) {
			c.Unused = append(c.Unused, "--"+name)
		}
	}
	budget := cmp.Or(l.budget, memory.NewBudget(c.Memory)) // even before a node runs, a file that it could not afford is refused
	c.VCL, err = program.Load(l.vclFile, vmod.All(), budget)
	return err
}

// WithProgram returns the configuration with another node's VCL in the place of its own policy.
// The sources are that node's Program.Sources, and must have the digest.
func (c *Config) WithProgram(digest uint64, sources []*syntax.Source, budget *memory.Budget) (_ *Config, err error) {
	if len(sources) == 0 || programDigest(sources) != digest {
		return nil, errors.New("the files are not those of the program that was asked for")
	}
	with := *c
	with.Unused = nil
	with.useVCLDefaults()
	with.VCL, err = program.Compile(syntax.Bundle(sources), vmod.Confined(c.vclNames), budget)
	return &with, err
}

// vclNames reports whether the node's own VCL has the name as a string literal. Another node's
// VCL may read only the files and environment variables for which it does.
func (c *Config) vclNames(name string) bool {
	return c.VCL != nil && slices.ContainsFunc(c.VCL.Sources(), func(s *syntax.Source) bool {
		return strings.Contains(s.Text, `"`+name+`"`)
	})
}
