package logs

import (
	"log/slog"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Limits on a client's text in a line.
const (
	MaxTarget = 2 << 10
	MaxField  = 256
)

// AppendText appends at most limit bytes of a client's text, and "..." if there is more. What is not
// printable UTF-8 is written as %XX, so that nothing in it can end a line or steer a terminal.
func AppendText(dst []byte, s string, limit int) []byte {
	const hex = "0123456789ABCDEF"
	for end := len(dst) + limit; s != ""; {
		plain := 0
		for room := min(len(s), end-len(dst)); plain < room && s[plain]-' ' <= '~'-' '; {
			plain++
		}
		if dst, s = append(dst, s[:plain]...), s[plain:]; s == "" {
			break
		}
		if len(dst) >= end {
			return append(dst, "..."...)
		}
		if r, size := utf8.DecodeRuneInString(s); size > 1 && unicode.IsPrint(r) {
			dst, s = append(dst, s[:size]...), s[size:]
		} else {
			dst, s = append(dst, '%', hex[s[0]>>4], hex[s[0]&15]), s[1:]
		}
	}
	return dst
}

// AppendURL is AppendText for a URL or a target. It leaves out the values of parameters that are named like secrets.
func AppendURL(dst []byte, url string, limit int) []byte {
	end := len(dst) + limit
	for first := true; url != ""; first = false {
		i := strings.IndexAny(url, "?&;#")
		part, separator := url, ""
		if url = ""; i >= 0 {
			part, separator, url = part[:i], part[i:i+1], part[i+1:]
		}
		if name, value, _ := strings.Cut(part, "="); !first && value != "" && isSecret(name) {
			dst = append(AppendText(dst, name, end-len(dst)), "=REDACTED"...)
		} else {
			dst = AppendText(dst, part, end-len(dst))
		}
		if len(dst) > end {
			if url != "" && !strings.HasSuffix(object.Borrow(dst), "...") {
				dst = append(dst, "..."...)
			}
			break
		}
		dst = append(dst, separator...)
	}
	return dst
}

func isSecret(name string) bool {
	for _, end := range [...]string{"token", "secret", "password", "passwd", "signature", "credential", "key"} {
		if len(name) >= len(end) && object.Is(name[len(name)-len(end):], end) {
			return true
		}
	}
	return object.IsAny(name, "sig", "auth", "authorization", "jwt", "pwd")
}

// TraceID returns the trace that a valid W3C traceparent names, or "".
func TraceID(traceparent string) string {
	const length = len("00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01")
	p := traceparent
	if len(p) < length || len(p) > length && (p[:2] == "00" || p[length] != '-') || p[:2] == "ff" || p[2] != '-' || p[35] != '-' || p[52] != '-' {
		return ""
	}
	trace, parent := p[3:35], p[36:52]
	for _, part := range [...]string{p[:2], trace, parent, p[53:length]} {
		if strings.Trim(part, "0123456789abcdef") != "" {
			return ""
		}
	}
	if strings.Trim(trace, "0") == "" || strings.Trim(parent, "0") == "" {
		return ""
	}
	return trace
}

// About returns the attributes that say which request a line is about.
// They are worked out only if the line is written.
func About(req *object.Request) slog.Attr { return slog.Any("", about{req}) }

type about struct{ req *object.Request }

func (a about) LogValue() slog.Value {
	var attrs []slog.Attr
	add := func(key string, value []byte) {
		if len(value) > 0 {
			attrs = append(attrs, slog.String(key, string(value)))
		}
	}
	add("host", AppendText(nil, a.req.Host, MaxField))
	add("target", AppendURL(nil, a.req.Target, MaxTarget))
	add("request_id", AppendText(nil, a.req.ID, MaxField))
	add("trace_id", []byte(TraceID(a.req.Header.Get("traceparent"))))
	return slog.GroupValue(attrs...)
}
