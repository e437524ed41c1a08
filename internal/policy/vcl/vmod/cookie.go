package vmod

import (
	"net/http"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

const (
	// maxCookies is far more than the 200 or so that browsers keep for a site.
	maxCookies = 1024
	// maxLinearSearch is how many cookies parse searches one by one for a repeated name. Past that it makes an index.
	maxLinearSearch = 64
)

const spaces = " \t\n\v\f\r"

type pair struct{ name, value string }

func (p pair) clone() pair { return pair{strings.Clone(p.name), strings.Clone(p.value)} }

// jar is a task's cookies. No two have one name, and none is empty.
type jar struct{ cookies []pair }

var jars = program.NewSlot(func() *jar { return new(jar) })

func (j *jar) Reset() {
	clear(j.cookies)
	j.cookies = j.cookies[:0]
}

func (j *jar) Detach() {
	for i, c := range j.cookies {
		j.cookies[i] = c.clone()
	}
}

func (j *jar) index(name string) int {
	return slices.IndexFunc(j.cookies, func(c pair) bool { return c.name == name })
}

func (j *jar) value(index int) (string, bool) {
	if index < 0 {
		return "", false
	}
	return j.cookies[index].value, true
}

func (j *jar) set(t *task, name, value string) { j.setAt(t, j.index(name), name, value) }

// setAt is set for a name whose index is known. That is negative if the name is new.
func (j *jar) setAt(t *task, i int, name, value string) {
	switch {
	case name == "" || value == "":
	case i >= 0:
		j.cookies[i].value = value
	case len(j.cookies) == maxCookies:
		t.Fail("the request has more than %d cookies", maxCookies)
	default:
		j.cookies = append(j.cookies, pair{name, value})
	}
}

// parse follows Varnish: a name is everything up to the next equals sign, quotes are not special,
// and an empty header leaves the cookies as they are.
func (j *jar) parse(t *task, header string) {
	if header != "" {
		j.Reset()
	}
	var positions map[string]int // counted from 1
	for header != "" {
		var name, value string
		name, header, _ = strings.Cut(header, "=")
		value, header, _ = strings.Cut(header, ";")
		if name = strings.TrimLeft(name, spaces); len(j.cookies) < maxLinearSearch {
			j.set(t, name, value)
			continue
		}
		if positions == nil {
			positions = map[string]int{}
		}
		for i := len(positions); i < len(j.cookies); i++ {
			positions[j.cookies[i].name] = i + 1
		}
		j.setAt(t, positions[name]-1, name, value)
	}
}

func (j *jar) remove(unwanted func(name string) bool) {
	j.cookies = slices.DeleteFunc(j.cookies, func(c pair) bool { return unwanted(c.name) })
}

var cookie = &program.Module{Name: "cookie", Doc: "Reads and edits a Cookie header. Client side and backend side each have their own cookies.", Funcs: []program.Func{{
	Signature: "VOID parse(STRING cookieheader)",
	Doc:       "Replaces the cookies with those of a header.",
	Bind: func(c *call) any {
		header := c.String("cookieheader")
		return func(t *task) { jars.Of(t).parse(t, header(t)) }
	},
}, {
	Signature: "VOID clean()",
	Doc:       "Removes them all.",
	Bind:      func(*call) any { return func(t *task) { jars.Of(t).Reset() } },
}, {
	Signature: "STRING get(STRING cookiename)",
	Doc:       "A cookie's value; unset if there is none.",
	Bind: func(c *call) any {
		name := c.String("cookiename")
		return func(t *task) (string, bool) { j := jars.Of(t); return j.value(j.index(name(t))) }
	},
}, {
	Signature: "STRING get_re(REGEX expression)",
	Doc:       "The value of the first whose name matches.",
	Bind: func(c *call) any {
		re := c.Regex("expression")
		return func(t *task) (string, bool) {
			j := jars.Of(t)
			return j.value(slices.IndexFunc(j.cookies, func(c pair) bool { return matches(t, re, c.name) }))
		}
	},
}, {
	Signature: "BOOL isset(STRING cookiename)",
	Doc:       "Whether there is such a cookie.",
	Bind: func(c *call) any {
		name := c.String("cookiename")
		return func(t *task) bool { return jars.Of(t).index(name(t)) >= 0 }
	},
}, {
	Signature: "VOID set(STRING cookiename, STRING value)",
	Doc:       "Adds or changes one, unless the value is empty.",
	Bind: func(c *call) any {
		name, value := c.String("cookiename"), c.String("value")
		return func(t *task) { jars.Of(t).set(t, name(t), value(t)) }
	},
}, {
	Signature: "VOID delete(STRING cookiename)",
	Doc:       "Removes one.",
	Bind: func(c *call) any {
		cookiename := c.String("cookiename")
		return func(t *task) {
			unwanted := cookiename(t)
			jars.Of(t).remove(func(name string) bool { return name == unwanted })
		}
	},
},
	{Signature: "VOID filter(STRING filterstring)", Doc: "Removes those in a list with commas.", Bind: filterByList(false)},
	{Signature: "VOID keep(STRING filterstring)", Doc: "Removes all but those.", Bind: filterByList(true)},
	{Signature: "VOID filter_re(REGEX expression)", Doc: "Removes those whose name matches.", Bind: filterByRegex(false)},
	{Signature: "VOID keep_re(REGEX expression)", Doc: "Removes all but those.", Bind: filterByRegex(true)},
	{Signature: "STRING get_string()", Doc: "The cookies as a header, each with a semicolon after it.", Bind: func(*call) any { return cookieHeader }},
	{Signature: "STRING format_date(TIME now, DURATION timedelta)", Doc: "The sum, as a date for Expires.", Bind: formatDate},
	{Signature: "STRING format_rfc1123(TIME now, DURATION timedelta)", Doc: "The older name of format_date.", Bind: formatDate},
}}

func filterByList(keep bool) func(*call) any {
	return func(c *call) any {
		filter := c.String("filterstring")
		return func(t *task) {
			list := filter(t)
			jars.Of(t).remove(func(name string) bool { return listed(list, name) != keep })
		}
	}
}

// listed reports whether a list with commas has the name. As in Varnish, space is skipped before a name and not after it.
func listed(list, name string) bool {
	for member := range strings.SplitSeq(list, ",") {
		if strings.HasSuffix(member, name) && strings.TrimLeft(member, spaces) == name {
			return true
		}
	}
	return false
}

func filterByRegex(keep bool) func(*call) any {
	return func(c *call) any {
		re := c.Regex("expression")
		return func(t *task) { jars.Of(t).remove(func(name string) bool { return matches(t, re, name) != keep }) }
	}
}

func cookieHeader(t *task) string {
	b := t.Scratch()
	for i, c := range jars.Of(t).cookies {
		if i > 0 {
			b = append(b, ' ')
		}
		b = append(append(b, c.name...), '=')
		b = append(append(b, c.value...), ';')
	}
	return t.Keep(b)
}

func formatDate(c *call) any {
	now, delta := c.Time("now"), c.Duration("timedelta")
	return func(t *task) string {
		at := now(t).Add(delta(t)).UTC()
		return t.Keep(at.AppendFormat(t.Scratch(), http.TimeFormat))
	}
}
