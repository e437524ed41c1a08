package config

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/coldframe-cache/coldframe/internal/config/document"
	"github.com/coldframe-cache/coldframe/internal/vcl/syntax"
)

// readConfigFile fills in the flags that neither the command line nor a variable has given.
func (f *Flags) readConfigFile() (err error) {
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
	for _, field := range document.Parse(path, data) {
		switch flag := overridden.set.Lookup(field.Key); {
		case flag == nil:
			field.Unknown(flagNames(overridden.set), "the keys are the flags of `coldframe serve --help`")
		case flag.Name == "config":
			field.Refuse("one file cannot name another", "take the key out")
		case f.set.Changed(flag.Name):
			assign(flag, field)
		default:
			assign(f.set.Lookup(flag.Name), field)
		}
	}
	return nil
}

func flagNames(set *pflag.FlagSet) (names []string) {
	set.VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	return names
}

// assign gives a flag the value of its key.
func assign(flag *pflag.Flag, field document.Field) {
	flag.Changed = true
	set := func(v *document.Value, text string) {
		if placeholder, _ := pflag.UnquoteUsage(flag); placeholder == "file" && text != "" && text != "-" && !filepath.IsAbs(text) {
			text = filepath.Join(filepath.Dir(v.Source.Name), text)
		}
		if err := flag.Value.Set(text); err != nil {
			refuseValue(v, field.Key, err)
		}
	}
	switch v, ours := flag.Value.(*value); {
	case flag.Value.Type() == "bool":
		set(field.Value, strconv.FormatBool(isOn(field)))
	case ours && v.list:
		set(field.Value, "") // an empty list replaces the default too
		for _, item := range field.Scalars() {
			set(item, item.Text)
		}
	default:
		set(field.Value, field.Scalar().Text)
	}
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
