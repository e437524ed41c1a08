package config

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/vcl/program"
	"github.com/coldframe-cache/coldframe/internal/vcl/vmod"
)

// displacedByVCL are the flags whose work a VCL file does.
var displacedByVCL = []string{
	"origin", "probe", "probe-host", "probe-interval", "healthy-grace", "stale-after", "max-retry-delay", "ignore-cookies",
	"bypass-cookies", "error-page", "origin-errors", "honor-no-cache", "strict-rfc", "purge-allow", "trusted-proxies",
	"negative-ttl", "trust-public", "credential-headers",
}

// loadVCL compiles the file, and gives the flags that stand for Varnish's parameters its defaults.
func (f *Flags) loadVCL() (err error) {
	if f.vclFile == "" {
		return nil
	}
	c := &f.config
	for name, preset := range map[string]struct {
		flag  *time.Duration
		value time.Duration
	}{
		"default-ttl":     {&c.Policy.Rules.DefaultTTL, 2 * time.Minute},
		"keep":            {&c.Policy.Rules.Keep, 0},
		"connect-timeout": {&c.Origin.ConnectTimeout, 3500 * time.Millisecond},
	} {
		if !f.set.Changed(name) {
			*preset.flag = preset.value
		}
	}
	for _, name := range displacedByVCL {
		if f.set.Changed(name) {
			c.Unused = append(c.Unused, "--"+name)
		}
	}
	c.VCL, err = program.Load(f.vclFile, vmod.All())
	return err
}
