package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

// Reread returns the configuration that the same flags and variables give with the
// files as they are now. It fails if a setting has changed that needs a restart.
// The budget, which may be nil, is charged while VCL is compiled.
func (c *Config) Reread(budget *memory.Budget) (*Config, error) {
	var arguments []string
	for _, s := range c.loader.settings {
		arguments = append(arguments, s.arguments...)
	}
	l := newLoader()
	l.running, l.budget = c, budget
	return l.parse(c.loader.env, arguments)
}

// checkFixed records the settings that need a restart, and refuses a reload that changes them.
//
// It must run after the variables and the file have been read, and before defaults are derived.
// Otherwise a change to --memory would also be reported as one to --max-object-size.
func (l *Loader) checkFixed() error {
	l.fixed = map[string]any{}
	var changed []string
	for _, s := range l.settings {
		if s.scope != atStart {
			continue
		}
		l.fixed[s.name] = s.get()
		if l.running != nil && !reflect.DeepEqual(l.fixed[s.name], l.running.loader.fixed[s.name]) {
			changed = append(changed, s.name)
		}
	}
	if slices.Sort(changed); len(changed) > 0 {
		return fmt.Errorf("%s: %s cannot change while the node runs; undo that, or restart the node",
			l.config.File, strings.Join(changed, " and "))
	}
	return nil
}
