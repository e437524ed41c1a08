package vcl

import (
	"context"
	"log/slog"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

const says = "VCL says"

// Log implements program.Host.
func (v *clientRequest) Log(t *program.Task, level slog.Level, message string) {
	v.req.Notes.Add(message)
	v.policy.log(t, v.req, level, message)
}

// Log implements program.Host.
func (f *fetch) Log(t *program.Task, level slog.Level, message string) {
	f.Notes.Add(message)
	f.policy.log(t, f.Request, level, message)
}

// log allocates only for a line that is written, since files log on every request.
func (p *Policy) log(t *program.Task, req *object.Request, level slog.Level, message string) {
	args := func() []any {
		return []any{"in", t.Sub(), "xid", t.XID, logs.About(req), "text", string(logs.AppendText(nil, message, logs.MaxTarget))}
	}
	switch {
	case level > slog.LevelDebug:
		if p.syslogLine.Due(level) {
			p.syslogLine.Log(level, args()...)
		}
	case p.node.Log.Enabled(context.Background(), level):
		p.node.Log.Debug(says, args()...)
	}
}
