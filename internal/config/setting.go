package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// scope says where a setting can be given, and when it can change.
type scope int

const (
	atStart   scope = iota // for the whole node; a change needs a restart
	onReload               // for the whole node; a reload can change it
	perRoute               // as onReload, and a site or a route can override it
	perOrigin              // as perRoute, and it says how an origin is reached
	fileOnly               // as perRoute, but it has no flag and no variable
)

// setting is a row of the table, bound to the field that it fills. It is also the pflag.Value of its flag.
type setting struct {
	// name is that of the flag and of the YAML key.
	name string
	// preset is the default, as a user would write it.
	preset string
	// usage is the line in --help and the reference. A word in backquotes is the placeholder for the value.
	usage          string
	scope          scope
	isList, isBool bool
	// choices are the values that the shell's completion offers.
	choices []string

	// parse stores a value, or adds one item to a list. get returns what is stored.
	parse func(string) error
	get   func() any

	// given is set once a flag, a variable or a key has supplied a value.
	given bool
	// arguments are the uses of the flag on the command line, as --name=value.
	arguments []string
}

// one returns a setting with one value, and stores its default. If it has no default, an empty value unsets it.
func one[T any](name, preset string, scope scope, into *T, parse func(string) (T, error), usage string) *setting {
	unset := *into
	s := &setting{name: name, preset: preset, scope: scope, usage: usage, get: func() any { return *into }}
	_, s.isBool = any(into).(*bool)
	s.parse = func(text string) (err error) {
		if text == "" && preset == "" {
			*into = unset
			return nil
		}
		*into, err = parse(text)
		return err
	}
	if err := s.parse(preset); err != nil {
		panic(fmt.Sprintf("the default of %s: %v", name, err))
	}
	return s
}

// choice returns a setting whose value is one of a few words.
func choice[T ~string](name, preset string, scope scope, into *T, choices []string, usage string) *setting {
	return one(name, preset, scope, into, func(text string) (T, error) {
		if !slices.Contains(choices, text) {
			return "", fmt.Errorf("want one of %v", choices)
		}
		return T(text), nil
	}, usage).completing(choices...)
}

func (s *setting) completing(choices ...string) *setting {
	s.choices = choices
	return s
}

func (s *setting) String() string { return s.preset }

func (s *setting) Type() string {
	if s.isBool {
		return "bool"
	}
	return "string"
}

// Set takes a value from the command line.
func (s *setting) Set(text string) error {
	s.arguments = append(s.arguments, "--"+s.name+"="+text)
	return s.setText(text)
}

// setText takes the value of a flag or a variable, in which a list has commas.
func (s *setting) setText(text string) error {
	s.given = true
	if !s.isList {
		return s.parse(strings.TrimSpace(text))
	}
	for _, item := range listItems(text) {
		if err := s.parse(item); err != nil {
			return err
		}
	}
	return nil
}

// table is a list of settings, in the order of --help.
type table []*setting

// find returns nil if there is no such setting.
func (t table) find(name string) *setting {
	if i := slices.IndexFunc(t, func(s *setting) bool { return s.name == name }); i >= 0 {
		return t[i]
	}
	return nil
}

func (t table) given(name string) bool { return t.find(name).given }

// keys returns the YAML keys of the settings whose scope is from or a later one, and the two that edit headers.
func (t table) keys(from scope) (keys []string) {
	for _, s := range t {
		if s.scope >= from {
			keys = append(keys, s.name)
		}
	}
	return append(keys, "request-headers", "response-headers")
}

func (t table) addFlags(set *pflag.FlagSet) {
	for _, s := range t {
		if s.scope == fileOnly {
			continue
		}
		if flag := set.VarPF(s, s.name, "", s.usage); s.isBool {
			flag.NoOptDefVal = "true"
		}
	}
}

// environment looks up a variable, as os.LookupEnv does.
type environment = func(name string) (string, bool)

func noVariables(string) (string, bool) { return "", false }

// variableName returns COLDFRAME_DEFAULT_TTL for default-ttl.
func variableName(name string) string {
	return "COLDFRAME_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}

// readVariables fills in the settings that no flag has given.
func (t table) readVariables(env environment) error {
	for _, s := range t {
		variable := variableName(s.name)
		text, found := env(variable)
		// An empty variable counts as unset, except that it empties a list.
		if s.given || s.scope == fileOnly || !found || text == "" && !s.isList {
			continue
		}
		if err := s.setText(text); err != nil {
			if s.isBool {
				err = errNotBool
			}
			return fmt.Errorf("%s=%q: %w", variable, text, err)
		}
	}
	return nil
}

var errNotBool = errors.New("want true or false")

// Choices returns the values of a flag that takes one of a few words, and otherwise nil.
func Choices(flag *pflag.Flag) []string {
	if s, ok := flag.Value.(*setting); ok {
		return s.choices
	}
	return nil
}

// NamesFiles reports whether a flag takes a path, or a list of them. It goes by the placeholder in the flag's usage line.
func NamesFiles(usage string) bool {
	return strings.Contains(usage, "`file`") || strings.Contains(usage, "`files`")
}
