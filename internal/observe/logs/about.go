package logs

import (
	"log/slog"

	"github.com/coldframe-cache/coldframe/internal/object"
)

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
