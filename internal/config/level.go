package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/coldframe-cache/coldframe/internal/config/document"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// level is the flags and options that a site or a route can set.
type level struct {
	Flags
	options    builtin.Options
	originKeys []string
}

func newLevel() *level {
	l := &level{Flags: Flags{set: pflag.NewFlagSet("", pflag.ContinueOnError)}}
	l.set.SortFlags = false
	l.declareOrigin()
	l.originKeys = flagNames(l.set)
	l.declareCache()
	l.declareOptions(&l.options)
	return l
}

// keys returns those that every level can have. The others that it declares are about a whole node.
func (l *level) keys() []string {
	return append(slices.DeleteFunc(flagNames(l.set), func(name string) bool {
		return slices.Contains([]string{"vcl", "memory", "max-object-size", "strict-rfc"}, name)
	}), "request-headers", "response-headers")
}

// readLevel returns the parent with the fields on top, and the fields that have the level's own keys.
func readLevel(parent *builtin.Route, fields []document.Field, ownKeys ...string) (*builtin.Route, map[string]document.Field) {
	l, own := newLevel(), map[string]document.Field{}
	l.config.Policy, l.config.Origin, l.authorities, l.options = parent.Settings, parent.Origin, parent.Authorities, parent.Options
	keys := l.keys()
	for _, field := range fields {
		switch {
		case slices.Contains(ownKeys, field.Key):
			own[field.Key] = field
		case field.Key == "request-headers":
			l.options.RequestHeaders = readEdits(field, l.options.RequestHeaders)
		case field.Key == "response-headers":
			l.options.ResponseHeaders = readEdits(field, l.options.ResponseHeaders)
		case slices.Contains(keys, field.Key):
			assign(l.set.Lookup(field.Key), field)
			l.follow(field)
		case field.Key == "sites" || Declare(pflag.NewFlagSet("", pflag.ContinueOnError)).set.Lookup(field.Key) != nil:
			field.Refuse(field.Key+" cannot be set here", "it belongs further up; check the indentation")
		default:
			field.Unknown(append(keys, ownKeys...), "the keys here are "+strings.Join(ownKeys, ", ")+" and the settings in docs/configuration.md")
		}
	}
	// The top level's origin is a flag, which edges need not have, and so cannot name the content.
	if l.set.Changed("origin") && !l.set.Changed("origin-id") {
		l.options.OriginID = l.config.Origin.URLs[0].String()
	}
	return &builtin.Route{
		Settings: l.config.Policy, Options: l.options,
		Origin: l.config.Origin, Authorities: l.authorities, OwnOrigin: l.ownOrigin(parent.OwnOrigin),
	}, own
}

// ownOrigin returns the inherited keys that are about the origin, with the level's own on top.
func (l *level) ownOrigin(inherited map[string]string) map[string]string {
	own := map[string]string{}
	maps.Copy(own, inherited)
	for _, name := range l.originKeys {
		if flag := l.set.Lookup(name); flag.Changed && name != "origin-ca-file" { // a path may differ from node to node
			own[name] = fmt.Sprint(flag.Value.(*value).get())
		}
	}
	return own
}

// follow does what a key that has just been set calls for.
func (l *level) follow(field document.Field) {
	var err error
	switch c := &l.config; field.Key {
	case "origin":
		if len(c.Origin.URLs) == 0 {
			field.Refuse("origin is empty", "name one, or leave the key out to inherit it")
		}
	case "origin-errors":
		c.Policy.PassErrors = l.originErrors == "pass"
	case "error-page":
		c.Policy.ErrorPage, c.Policy.ErrorPageType = nil, ""
		err = l.loadErrorPage()
	case "origin-ca-file":
		c.Origin.Roots, l.authorities = nil, nil
		err = l.loadAuthorities()
	}
	if err != nil {
		refuseFile(field, err)
	}
}

func refuseFile(field document.Field, cause error) {
	field.Value.Refuse(strings.TrimPrefix(cause.Error(), "--"), "a path is relative to the file that has it")
}
