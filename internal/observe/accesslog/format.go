package accesslog

import (
	"cmp"
	"strconv"
	"strings"
)

// A Format appends a record as one line. These are written by hand, so that a logged hit allocates nothing either.
type Format func(r *Record, dst []byte) []byte

// AppendJSON is a Format. It leaves out what is empty.
func (r *Record) AppendJSON(b []byte) []byte {
	b = append(r.Time.AppendFormat(append(b, `{"time":"`...), "2006-01-02T15:04:05.000Z07:00"), '"')
	b = member(b, "node", r.Node)
	b = member(b, "request_id", r.RequestID)
	b = member(b, "trace_id", r.TraceID)
	b = append(r.Client.WithZone("").AppendTo(append(b, `,"client":"`...)), '"')
	b = member(b, "forwarded_for", r.ForwardedFor)
	b = member(b, "method", r.Method)
	b = member(b, "scheme", r.Scheme)
	b = member(b, "host", r.Host)
	b = member(b, "target", r.Target)
	b = member(b, "protocol", r.Protocol)
	b = strconv.AppendInt(append(b, `,"status":`...), int64(r.Status), 10)
	b = strconv.AppendInt(append(b, `,"bytes":`...), r.Bytes, 10)
	b = strconv.AppendFloat(append(b, `,"duration_seconds":`...), r.Seconds, 'f', 6, 64)
	b = member(b, "outcome", r.Outcome)
	b = member(b, "cache_status", r.CacheStatus)
	b = member(b, "referer", r.Referer)
	b = member(b, "user_agent", r.UserAgent)
	if r.Cut {
		b = append(b, `,"cut":true`...)
	}
	b = member(b, "error", r.Error)
	if len(r.Notes) > 0 {
		b = append(b, `,"notes":[`...)
		for _, note := range r.Notes {
			b = append(quoted(b, note), ',')
		}
		b[len(b)-1] = ']'
	}
	return append(b, "}\n"...)
}

func member(b []byte, name, value string) []byte {
	if value == "" {
		return b
	}
	return quoted(append(append(append(b, `,"`...), name...), `":`...), value)
}

// AppendCombined is a Format: Apache's combined, and after that the host, the
// duration in seconds, the outcome, Cache-Status, the request's ID and the error.
func (r *Record) AppendCombined(b []byte) []byte {
	b = append(r.Client.WithZone("").AppendTo(b), " - - ["...)
	b = append(r.Time.AppendFormat(b, "02/Jan/2006:15:04:05 -0700"), `] "`...)
	if r.Method == "" {
		b = append(b, '-')
	} else {
		b = escaped(append(escaped(b, r.Method), ' '), r.Target)
	}
	if r.Protocol != "" {
		b = escaped(append(b, " HTTP/"...), r.Protocol)
	}
	b = strconv.AppendInt(append(b, `" `...), int64(r.Status), 10)
	b = strconv.AppendInt(append(b, ' '), r.Bytes, 10)
	b = columns(b, r.Referer, r.UserAgent, r.Host)
	b = strconv.AppendFloat(append(b, ' '), r.Seconds, 'f', 6, 64)
	b = append(append(b, ' '), r.Outcome...)
	return append(columns(b, r.CacheStatus, r.RequestID, r.Error), '\n')
}

func columns(b []byte, values ...string) []byte {
	for _, value := range values {
		b = quoted(append(b, ' '), cmp.Or(value, "-"))
	}
	return b
}

func quoted(b []byte, s string) []byte { return append(escaped(append(b, '"'), s), '"') }

// escaped is enough for both formats, since a record's text is printable.
func escaped(b []byte, s string) []byte {
	if strings.IndexByte(s, '"') < 0 && strings.IndexByte(s, '\\') < 0 {
		return append(b, s...)
	}
	for i := range len(s) {
		if s[i] == '"' || s[i] == '\\' {
			b = append(b, '\\')
		}
		b = append(b, s[i])
	}
	return b
}
