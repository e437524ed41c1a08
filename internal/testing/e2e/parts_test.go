package e2e

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// part is one argument that describes a message. kind is status, field, or the word before any =.
type part struct{ kind, text string }

var (
	statusPart = regexp.MustCompile(`^[0-9]{3}( |$)`)
	fieldPart  = regexp.MustCompile(`^[\w-]+:`)
)

func parsePart(arg string) part {
	switch {
	case statusPart.MatchString(arg):
		return part{"status", arg}
	case fieldPart.MatchString(arg):
		return part{"field", arg}
	}
	kind, text, _ := strings.Cut(arg, "=")
	return part{kind, text}
}

// parseParts is for the parts of a message that is to be sent.
func (w *world) parseParts(args []string) (parts []part) {
	for _, arg := range args {
		p := parsePart(arg)
		switch p.kind {
		case "fill":
			w.size(p.text)
		case "status", "field", "body", "gzip", "raw", "gate", "chunked", "unframed", "ranges", "cut", "reset", "echo", "websocket":
		default:
			w.ts.Fatalf("%q is not a part of a message", arg)
		}
		parts = append(parts, p)
	}
	return parts
}

func (w *world) size(text string) int {
	n, err := parseSize(text)
	w.ts.Check(err)
	return n
}

func parseSize(text string) (int, error) {
	for suffix, unit := range map[string]int{"KiB": 1 << 10, "MiB": 1 << 20} {
		if number, ok := strings.CutSuffix(text, suffix); ok {
			n, err := strconv.Atoi(number)
			return n * unit, err
		}
	}
	return strconv.Atoi(text)
}

// pattern is what fill repeats. Its length is prime, so a piece in the wrong place shows.
var pattern = func() []byte {
	p := make([]byte, 65521)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p) // cannot fail
	return p
}()

// fill returns the bytes that a filled body has at the offset.
func fill(offset, size int) []byte {
	data := make([]byte, 0, size)
	for len(data) < size {
		from := pattern[(offset+len(data))%len(pattern):]
		data = append(data, from[:min(len(from), size-len(data))]...)
	}
	return data
}

var placeholder = regexp.MustCompile(`\\[rn]|\\x[0-9a-f]{2}|\{(\w\*\d+|[in](%\d+)?|target|[A-Z][\w-]*)\}`)

// expand replaces escapes and placeholders. req is the request that an origin is answering, or nil.
func expand(text string, number int, req *message) string {
	if !strings.ContainsAny(text, `\{`) {
		return text
	}
	return placeholder.ReplaceAllStringFunc(text, func(found string) string {
		if found[0] == '\\' {
			unquoted, _ := strconv.Unquote(`"` + found + `"`) // the expression has checked it
			return unquoted
		}
		name := found[1 : len(found)-1]
		if letter, count, ok := strings.Cut(name, "*"); ok {
			n, _ := strconv.Atoi(count)
			return strings.Repeat(letter, n)
		}
		if _, modulus, ok := strings.Cut(name, "%"); ok {
			n, _ := strconv.Atoi(modulus)
			return fmt.Sprint(number % n)
		}
		switch {
		case name == "i" || name == "n":
			return fmt.Sprint(number)
		case req == nil:
			return found
		case name == "target":
			return req.word(1)
		}
		return req.fields.get(name)
	})
}

func expandParts(parts []part, number int, req *message) []part {
	expanded := make([]part, len(parts))
	for i, p := range parts {
		expanded[i] = part{p.kind, expand(p.text, number, req)}
		if p.kind == "gzip" {
			expanded[i] = part{"body", compress(expanded[i].text)}
		}
	}
	return expanded
}

func hasPart(parts []part, kinds ...string) bool {
	return slices.ContainsFunc(parts, func(p part) bool { return slices.Contains(kinds, p.kind) })
}
