package config

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/coldframe-cache/coldframe/internal/config/document"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// readConfigFile fills in the flags that neither the command line nor a variable has given.
func (f *Flags) readConfigFile(env func(string) (string, bool)) (err error) {
	path := f.config.File
	if path == "" {
		return nil
	}
	data, err := readFile("config", path, document.MaxSize)
	if err != nil {
		return err
	}
	defer syntax.Catch(&err)
	// A key that is overridden is still checked, so that a file is valid on every node or on none.
	overridden := Declare(pflag.NewFlagSet("", pflag.ContinueOnError))
	known := slices.Concat(flagNames(overridden.set), newLevel().keys(), []string{"sites", "routes"})
	for _, field := range document.Parse(path, syntax.Decode(data)) {
		switch flag := overridden.set.Lookup(field.Key); {
		case !slices.Contains(known, field.Key):
			field.Unknown(known, "the keys are sites, routes, the settings in docs/configuration.md, and the flags of `coldframe serve --help`")
		case flag == nil:
			f.planFields = append(f.planFields, field)
		case flag.Name == "config":
			field.Refuse("one file cannot name another", "take the key out")
		case f.set.Changed(flag.Name), hasOwnVariable(flag.Name, env):
			assign(flag, field)
		default:
			assign(f.set.Lookup(flag.Name), field)
		}
	}
	return nil
}

// hasOwnVariable reports whether a variable holds the very secret whose file the flag would name.
func hasOwnVariable(flag string, env func(string) (string, bool)) bool {
	name, known := map[string]string{
		"secret-file": "COLDFRAME_SECRET", "admin-token-file": "COLDFRAME_ADMIN_TOKEN", "purge-token-file": "COLDFRAME_PURGE_TOKEN",
	}[flag]
	secret, _ := env(name)
	return known && strings.TrimSpace(secret) != ""
}

func flagNames(set *pflag.FlagSet) (names []string) {
	set.VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	return names
}

// assign gives a flag the value of its key.
func assign(flag *pflag.Flag, field document.Field) {
	flag.Changed = true
	v, ours := flag.Value.(*value)
	parse := flag.Value.Set
	if ours {
		parse = v.parse // or a comma in the file's directory would part a path
	}
	set := func(at *document.Value, text string) {
		if NamesFiles(flag) {
			text = beside(at, text)
		}
		if err := parse(text); err != nil {
			refuseValue(at, field.Key, err)
		}
	}
	switch {
	case !ours:
		set(field.Value, strconv.FormatBool(isOn(field)))
	case v.list:
		if len(field.Scalars()) == 0 {
			set(field.Value, "")
		}
		for _, at := range field.Scalars() {
			for _, item := range listItems(at.Text) {
				set(at, item)
			}
		}
	default:
		set(field.Value, strings.TrimSpace(field.Scalar().Text))
	}
}

// beside returns a path as it is meant in the file that has the value.
func beside(v *document.Value, path string) string {
	if path == "" || path == "-" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(v.Source.Name), path)
}

func refuseValue(v *document.Value, key string, cause error) {
	hint := cause.Error()
	if strings.Contains(v.Text, "${") {
		hint = "variables are not expanded in the file: leave the key out, and give the flag or its COLDFRAME_ variable"
	}
	v.Refuse(fmt.Sprintf("%s cannot be %.80q", key, v.Text), hint)
}

// isOn reads a switch, in the spellings of YAML old and new.
func isOn(field document.Field) bool {
	switch strings.ToLower(field.Scalar().Text) {
	case "true", "yes", "on", "1":
		return true
	case "false", "no", "off", "0":
		return false
	}
	field.Value.Refuse(fmt.Sprintf("%s cannot be %.80q", field.Key, field.Value.Text), "want true or false")
	return false
}
