package e2e

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

func (w *world) cmdExpect(args []string) error {
	var count string
	var nth int
	args = w.options(args, func(f *flag.FlagSet) {
		f.StringVar(&count, "count", "", "")
		f.IntVar(&nth, "nth", 0, "")
	})
	w.need(len(args) > 0, "expect [-count BOUND] [-nth N] CHECK...")
	messages := w.current
	if len(messages) < max(nth, 1) {
		return fmt.Errorf("there are only %d messages", len(messages))
	}
	if nth > 0 {
		messages = messages[nth-1 : nth]
	}

	var failures []error
	for _, m := range messages {
		m.mu.Lock()
		if err := w.check(m, args); err != nil {
			failures = append(failures, fmt.Errorf("number %d: %w\n%v", m.number, err, m))
		}
		m.mu.Unlock()
	}
	switch {
	case count != "":
		if err := w.compare("messages that match", float64(len(messages)-len(failures)), count); err != nil {
			return errors.Join(append([]error{err}, failures[:min(len(failures), 1)]...)...)
		}
	case len(failures) > 0:
		return fmt.Errorf("%d of %d differ; %w", len(failures), len(messages), failures[0])
	}
	return nil
}

var searchCheck = regexp.MustCompile(`^([\w-]+)~ ?(.*)$`)

// check holds a message to the checks, and to two that go without saying: it is whole, and it is not tagged stale.
func (w *world) check(m *message, checks []string) error {
	state, tags := "whole", []string{""}
	var body [][]byte
	length := 0
	for _, check := range checks {
		p := parsePart(check)
		switch p.kind {
		case "open", "cut":
			state = p.kind
		case "stale":
			tags = []string{"true"}
		case "stale?":
			tags = []string{"", "true"}
		case "body":
			body = append(body, []byte(expand(p.text, m.number, nil)))
			length += len(body[len(body)-1])
		case "from":
			length = w.size(p.text)
		case "fill":
			body = append(body, fill(length, w.size(p.text)))
			length += w.size(p.text)
		default:
			if positive, negated := strings.CutPrefix(check, "!"); w.holds(m, positive) == negated {
				return fmt.Errorf("want %.200s", check)
			}
		}
	}
	switch {
	case m.state() != state:
		return fmt.Errorf("it is %s, want %s", m.state(), state)
	case !slices.Contains(tags, m.fields.get("X-Resp-Is-Stale")):
		return fmt.Errorf("want X-Resp-Is-Stale to be %q", tags)
	case body != nil && !bytes.Equal(m.body, bytes.Join(body, nil)):
		return fmt.Errorf("want the body %.200q", bytes.Join(body, nil))
	}
	return nil
}

var fieldName = regexp.MustCompile(`^[A-Z][\w-]*$`)

func (w *world) holds(m *message, check string) bool {
	if found := searchCheck.FindStringSubmatch(check); found != nil {
		text, present := m.section(found[1])
		return present && w.search(found[2], text)
	}
	if fieldName.MatchString(check) {
		return m.fields.has(check)
	}
	switch p := parsePart(expand(check, m.number, nil)); p.kind {
	case "status":
		return strings.HasPrefix(m.line+" ", "HTTP/1.1 "+p.text+" ") || strings.HasPrefix(m.line+" ", "HTTP/1.0 "+p.text+" ")
	case "field":
		name, value, _ := strings.Cut(p.text, ":")
		return m.fields.has(name) && m.fields.get(name) == strings.TrimSpace(value)
	case "line", "interim", "trailer":
		text, _ := m.section(p.kind)
		return text == p.text
	case "gzip":
		content := m.content()
		return !bytes.Equal(content, m.body) && string(content) == p.text
	case "lines":
		head, _ := m.section("head")
		return strings.Contains("\n"+head+"\n", "\n"+p.text+"\n")
	}
	w.ts.Fatalf("%q is not a check", check)
	return false
}

// section returns the text that a check names: a piece of the message, or a field's value.
func (m *message) section(name string) (text string, present bool) {
	switch name {
	case "line":
		return m.line, true
	case "head":
		return strings.Join(m.fields, "\n"), true
	case "interim":
		return strings.Join(m.interim, "\n"), true
	case "trailer":
		return strings.Join(m.trailer, "\n"), true
	case "body":
		return string(m.body), true
	}
	return m.fields.get(name), m.fields.has(name)
}
