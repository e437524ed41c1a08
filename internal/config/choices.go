package config

import (
	"regexp"
	"slices"

	"github.com/spf13/pflag"
)

var word = regexp.MustCompile(`[a-z]+`)

// Choices returns the values of a flag that takes one of a few words, and otherwise nil.
// They are the words in its usage that it takes. Trying them changes its value, so this is for a process that only completes.
func Choices(flag *pflag.Flag) (choices []string) {
	v, ours := flag.Value.(*value)
	if !ours || v.list || v.parse("anything") == nil {
		return nil
	}
	for _, w := range word.FindAllString(flag.Usage, -1) {
		if v.parse(w) == nil && !slices.Contains(choices, w) {
			choices = append(choices, w)
		}
	}
	return choices
}
