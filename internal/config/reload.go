package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

// source is what a reload needs to build a configuration again, and to compare the two.
type source struct {
	arguments []string
	env       environment
	// fixed has the values of the settings that need a restart, by name.
	fixed map[string]any
	// unsetForVCL names the settings that were not given, and have another default under VCL.
	unsetForVCL []string
}

// recordSource must run after the variables and the file have been read, and before defaults are derived.
// Otherwise a change to --memory would also be reported as one to --max-object-size.
func (l *Loader) recordSource(env environment) {
	src := source{env: env, fixed: map[string]any{}}
	for _, s := range l.settings {
		src.arguments = append(src.arguments, s.arguments...)
		if s.scope == atStart {
			src.fixed[s.name] = s.get()
		}
		if vclDefaults[s.name] != nil && !s.given {
			src.unsetForVCL = append(src.unsetForVCL, s.name)
		}
	}
	l.config.source = src
}

// Reread returns the configuration that the same flags and variables give with the
// files as they are now. It fails if a setting has changed that needs a restart.
// The budget, which may be nil, is charged while VCL is compiled.
func (c *Config) Reread(budget *memory.Budget) (*Config, error) {
	l := newLoader()
	l.running, l.budget = c, budget
	return l.parse(c.source.env, c.source.arguments)
}

// checkReloadable refuses a reload that changes settings which need a restart.
func (l *Loader) checkReloadable() error {
	if l.running == nil {
		return nil
	}
	var changed []string
	for name, value := range l.config.source.fixed {
		if !reflect.DeepEqual(value, l.running.source.fixed[name]) {
			changed = append(changed, name)
		}
	}
	if slices.Sort(changed); len(changed) > 0 {
		return fmt.Errorf("%s: %s cannot change while the node runs; undo that, or restart the node",
			l.config.File, strings.Join(changed, " and "))
	}
	return nil
}
