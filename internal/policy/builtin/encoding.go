package builtin

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// codings is what a client's Accept-Encoding says about br and gzip. Every
// browser takes both, and they differ in the rest, so the rest is left out.
type codings struct{ br, gzip, others acceptance }

type acceptance uint8

const (
	unmentioned acceptance = iota
	accepted
	refused
)

func (c *codings) add(value string) {
	for value != "" {
		var member string
		member, value = object.CutList(value)
		coding, weight, _ := strings.Cut(member, ";")
		verdict := accepted
		if weight = object.Trim(weight); object.HasPrefix(weight, "q=0") && strings.Trim(weight[len("q="):], "0.") == "" {
			verdict = refused
		}
		switch coding = object.Trim(coding); {
		case object.Is(coding, "br"):
			c.br = verdict
		case object.Is(coding, "gzip"), object.Is(coding, "x-gzip"):
			c.gzip = verdict
		case coding == "*":
			c.others = verdict
		}
	}
}

func (c *codings) takes(a acceptance) bool {
	return a == accepted || a == unmentioned && c.others == accepted
}

// field returns the Accept-Encoding that the origin gets, if any.
func (c *codings) field() object.Header {
	switch br, gzip := c.takes(c.br), c.takes(c.gzip); {
	case br && gzip:
		return "Accept-Encoding: gzip, br\r\n"
	case gzip:
		return "Accept-Encoding: gzip\r\n"
	case br:
		return "Accept-Encoding: br\r\n"
	}
	return ""
}

func isAcceptEncoding(name string) bool { return object.Is(name, "Accept-Encoding") }

func takesGzip(h object.Header) bool {
	var c codings
	for value := range h.Values("Accept-Encoding") {
		c.add(value)
	}
	return c.takes(c.gzip)
}
