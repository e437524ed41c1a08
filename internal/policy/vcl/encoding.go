package vcl

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

func takesGzip(h *program.Fields) bool {
	accepted, _ := h.Get("Accept-Encoding")
	return accepted == "gzip" || accepted != "" && acceptsGzip(accepted)
}

// acceptsGzip judges the value of an Accept-Encoding as Varnish does: it lists x-gzip, or its first
// gzip has a weight above zero. A * does not count. The built-in policy follows RFC 9110 instead.
func acceptsGzip(acceptEncoding string) bool {
	refused := false
	for member := range strings.SplitSeq(acceptEncoding, ",") {
		name := object.Trim(member)
		parameters := ""
		if i := strings.IndexAny(name, "; \t"); i >= 0 {
			name, parameters = name[:i], name[i:]
		}
		switch {
		case object.Is(name, "x-gzip") || name == `"x-gzip"`:
			return true
		case !refused && (object.Is(name, "gzip") || name == `"gzip"`):
			if refused = weighsNothing(parameters); !refused {
				return true
			}
		}
	}
	return false
}

// weighsNothing reports whether there is a q that does not begin with a number above zero.
func weighsNothing(parameters string) bool {
	for parameter := range strings.SplitSeq(parameters, ";") {
		if name, q, ok := strings.Cut(parameter, "="); ok && object.Trim(name) == "q" {
			q = strings.TrimLeft(object.Trim(q), "0")
			q = strings.TrimLeft(strings.TrimPrefix(q, "."), "0")
			return q == "" || q[0] < '1' || q[0] > '9'
		}
	}
	return false
}
