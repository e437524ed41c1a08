package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

// live are the flags that a reload can change. One that is not listed needs a restart.
var live = []string{
	"admin-token-file", "purge-token-file", "purge-allow", "trusted-proxies", "tls-cert", "tls-key",
	"vcl", "origin", "origin-ca-file", "origin-sni", "connect-timeout", "first-byte-timeout", "between-bytes-timeout",
	"max-connections", "probe", "probe-host", "probe-interval",
	"default-ttl", "grace", "keep", "healthy-grace", "stale-after", "max-retry-delay", "ignore-cookies", "bypass-cookies",
	"error-page", "origin-errors", "honor-no-cache", "strict-rfc", "negative-ttl", "trust-public", "credential-headers",
}

// source is where a configuration came from, and what it was before any default was derived.
type source struct {
	// arguments are the command line's flags, each a name and a value.
	arguments [][2]string
	env       func(string) (string, bool)
	// fixed has the values of the flags that are not live.
	fixed map[string]any
	// unsetForVCL names the flags that were not given, and have another default under VCL.
	unsetForVCL []string
}

// noteArguments comes before anything else has set a flag.
func (f *Flags) noteArguments(env func(string) (string, bool)) {
	s := &f.config.source
	s.env = env
	f.set.Visit(func(flag *pflag.Flag) {
		given := []string{flag.Value.String()}
		if v, ours := flag.Value.(*value); ours {
			given = v.given
		}
		for _, text := range given {
			s.arguments = append(s.arguments, [2]string{flag.Name, text})
		}
	})
}

// noteFixed comes once the variables and the file have been read.
func (f *Flags) noteFixed() {
	fixed := map[string]any{}
	f.set.VisitAll(func(flag *pflag.Flag) {
		switch v, ours := flag.Value.(*value); {
		case slices.Contains(live, flag.Name):
		case ours:
			fixed[flag.Name] = v.get()
		default:
			fixed[flag.Name] = flag.Value.String()
		}
	})
	f.config.source.fixed = fixed
}

// Reread returns the configuration that the same flags and variables give with the
// files as they are now. It fails if that differs in what a running node cannot change.
// The budget, which may be nil, is charged while VCL is compiled.
func (c *Config) Reread(budget *memory.Budget) (*Config, error) {
	set := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	f := Declare(set)
	f.running, f.budget = c, budget
	for _, argument := range c.source.arguments {
		if set.Lookup(argument[0]) == nil {
			continue // the command's own
		}
		if err := set.Set(argument[0], argument[1]); err != nil {
			return nil, err
		}
	}
	return f.Load(c.source.env)
}

// checkFixed names the flags whose change would need a restart.
func (f *Flags) checkFixed() error {
	if f.noteFixed(); f.running == nil {
		return nil
	}
	var changed []string
	for name, is := range f.config.source.fixed {
		if !reflect.DeepEqual(is, f.running.source.fixed[name]) {
			changed = append(changed, name)
		}
	}
	if slices.Sort(changed); len(changed) > 0 {
		return fmt.Errorf("%s: %s cannot change while the node runs; undo that, or restart the node",
			f.config.File, strings.Join(changed, " and "))
	}
	return nil
}
