package config

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/vmod"
)

// displacedByVCL are the flags whose work a VCL file does.
var displacedByVCL = []string{
	"origin", "probe", "probe-host", "probe-interval", "healthy-grace", "stale-after", "max-retry-delay", "ignore-cookies",
	"bypass-cookies", "error-page", "origin-errors", "honor-no-cache", "strict-rfc", "purge-allow", "trusted-proxies",
	"negative-ttl", "trust-public", "credential-headers",
}

// vclDefaults gives the flags that stand for Varnish's parameters its defaults.
var vclDefaults = map[string]func(*Config){
	"default-ttl":     func(c *Config) { c.Policy.Rules.DefaultTTL = 2 * time.Minute },
	"keep":            func(c *Config) { c.Policy.Rules.Keep = 0 },
	"connect-timeout": func(c *Config) { c.Origin.ConnectTimeout = 3500 * time.Millisecond },
}

func (c *Config) useVCLDefaults() {
	for _, name := range c.source.unsetForVCL {
		vclDefaults[name](c)
	}
}

// loadVCL compiles the file, if there is one.
func (f *Flags) loadVCL() (err error) {
	c := &f.config
	for name := range vclDefaults {
		if !f.set.Changed(name) {
			c.source.unsetForVCL = append(c.source.unsetForVCL, name)
		}
	}
	if f.vclFile == "" {
		return nil
	}
	c.useVCLDefaults()
	for _, name := range displacedByVCL {
		if f.set.Changed(name) {
			c.Unused = append(c.Unused, "--"+name)
		}
	}
	budget := f.budget
	if budget == nil {
		budget = memory.NewBudget(c.Memory, func() {}) // no node runs yet, but its limits hold
	}
	c.VCL, err = program.LoadWithin(f.vclFile, vmod.All(), budget)
	return err
}

// WithProgram returns the configuration with another node's VCL in the place of its own policy.
// The sources are that node's Program.Sources, and must have the digest.
func (c *Config) WithProgram(digest uint64, sources []*syntax.Source, budget *memory.Budget) (_ *Config, err error) {
	if len(sources) == 0 || programDigest(sources) != cluster.Digest(digest) {
		return nil, errors.New("the files are not those of the program that was asked for")
	}
	with := *c
	with.Unused = nil
	with.useVCLDefaults()
	with.VCL, err = program.CompileWithin(syntax.Bundle(sources), vmod.Confined(c.vclNames), budget)
	return &with, err
}

// vclNames reports whether the node's own VCL has the name as a string.
func (c *Config) vclNames(name string) bool {
	return c.VCL != nil && slices.ContainsFunc(c.VCL.Sources(), func(s *syntax.Source) bool {
		return strings.Contains(s.Text, `"`+name+`"`)
	})
}
