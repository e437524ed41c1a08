package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/config/document"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// readLevel reads the top level, a site or a route. It returns the parent's settings with those among the
// fields applied. The fields that have one of ownKeys, such as hosts, are returned unread.
func readLevel(parent *builtin.Route, fields []document.Field, ownKeys ...string) (*builtin.Route, map[string]document.Field) {
	l, own := newLoader(), map[string]document.Field{}
	l.config.Policy, l.config.Origin, l.authorities, l.options = parent.Settings, parent.Origin, parent.Authorities, parent.Options
	for _, field := range fields {
		switch s := l.settings.find(field.Key); {
		case slices.Contains(ownKeys, field.Key):
			own[field.Key] = field
		case field.Key == "request-headers":
			l.options.RequestHeaders = readEdits(field, l.options.RequestHeaders)
		case field.Key == "response-headers":
			l.options.ResponseHeaders = readEdits(field, l.options.ResponseHeaders)
		case s != nil && s.scope >= perRoute:
			s.setField(field)
			l.applyOverride(field)
		case s != nil, field.Key == "sites":
			field.Refuse(field.Key+" cannot be set here", "it belongs further up; check the indentation")
		default:
			field.Unknown(append(l.settings.keys(perRoute), ownKeys...), "the keys here are "+strings.Join(ownKeys, ", ")+" and the settings in docs/configuration.md")
		}
	}
	// The origin of a site or a route is also its default origin-id, so changing it starts an empty cache.
	// The top level's origin never gets here: it is a flag, and edges need not be given it.
	if l.settings.given("origin") && !l.settings.given("origin-id") {
		l.options.OriginID = l.config.Origin.URLs[0].String()
	}
	return &builtin.Route{
		Settings: l.config.Policy, Options: l.options,
		Origin: l.config.Origin, Authorities: l.authorities, OwnOrigin: l.originOverrides(parent.OwnOrigin),
	}, own
}

// originOverrides returns the origin settings that this level and those above it have overridden, for the policy's digest.
func (l *Loader) originOverrides(inherited map[string]string) map[string]string {
	overrides := map[string]string{}
	maps.Copy(overrides, inherited)
	for _, s := range l.settings {
		if s.scope == perOrigin && s.given && s.name != "origin-ca-file" { // a path may differ from node to node
			overrides[s.name] = fmt.Sprint(s.get())
		}
	}
	return overrides
}

// applyOverride updates what depends on a setting that a site or a route has just overridden.
func (l *Loader) applyOverride(field document.Field) {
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
