package config

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/config/document"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// readConfigFile fills in the settings that neither the command line nor a variable has given.
func (l *Loader) readConfigFile() (err error) {
	path := l.config.File
	if path == "" {
		return nil
	}
	data, err := readFile("config", path, document.MaxSize)
	if err != nil {
		return err
	}
	defer syntax.Catch(&err)
	// A key that a flag or a variable overrides is still parsed, into settings that are then dropped,
	// so that a file is valid on every node or on none.
	overridden := newLoader().settings
	known := append(l.settings.keys(atStart), "sites", "routes")
	for _, field := range document.Parse(path, syntax.Decode(data)) {
		switch s := l.settings.find(field.Key); {
		case !slices.Contains(known, field.Key):
			field.Unknown(known, "the keys are sites, routes, the settings in docs/configuration.md, and the flags of `coldframe serve --help`")
		case s == nil, s.scope == fileOnly:
			l.planFields = append(l.planFields, field)
		case s.name == "config":
			field.Refuse("one file cannot name another", "take the key out")
		case s.given, secretInVariable(s.name, l.env):
			overridden.find(s.name).setField(field)
		default:
			s.setField(field)
		}
	}
	return nil
}

// setField takes the value of a key in the YAML file.
func (s *setting) setField(field document.Field) {
	s.given = true
	set := func(at *document.Value, text string) {
		if NamesFiles(s.usage) {
			text = resolvePath(at, text)
		}
		if err := s.parse(text); err != nil {
			refuseValue(at, field.Key, err)
		}
	}
	switch {
	case s.isBool:
		set(field.Value, strconv.FormatBool(readBool(field)))
	case s.isList:
		if len(field.Scalars()) == 0 {
			set(field.Value, "")
		}
		for _, at := range field.Scalars() {
			for _, item := range listItems(at.Text) { // before a path is resolved, since the directory may have a comma
				set(at, item)
			}
		}
	default:
		set(field.Value, strings.TrimSpace(field.Scalar().Text))
	}
}

// resolvePath makes a relative path start from the directory of the YAML file that has the value.
func resolvePath(v *document.Value, path string) string {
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

// readBool takes the spellings of both YAML 1.1 and 1.2.
func readBool(field document.Field) bool {
	switch strings.ToLower(field.Scalar().Text) {
	case "true", "yes", "on", "1":
		return true
	case "false", "no", "off", "0":
		return false
	}
	field.Value.Refuse(fmt.Sprintf("%s cannot be %.80q", field.Key, field.Value.Text), errNotBool.Error())
	return false
}
