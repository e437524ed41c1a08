package program

import (
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/backend"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

const preamble = "vcl 4.1; backend origin { .host = \"127.0.0.1\"; }\n"

// lookupHosts stands in for DNS, so that no test or fuzzed file sends a query.
func lookupHosts(host string) ([]netip.Addr, error) {
	if host == "localhost" {
		return []netip.Addr{netip.MustParseAddr("::ffff:127.0.0.1"), netip.IPv6Loopback()}, nil
	}
	return nil, errors.New("no such host")
}

func compileText(text string) (*Program, error) {
	return compile(&syntax.Source{Name: "site.vcl", Text: text}, []*Module{toyModule}, lookupHosts, nil)
}

// recorder is a Host that notes bans.
type recorder struct {
	Host
	bans []string
}

func (r *recorder) Name() string { return "edge-1" }

func (r *recorder) Ban(_ *Task, expression string) error {
	r.bans = append(r.bans, strings.Clone(expression))
	return errors.New("invalid")
}

func newSet(tb testing.TB) *backend.Set {
	set := backend.NewSet(false, origin.Config{}, slog.New(slog.DiscardHandler))
	tb.Cleanup(set.Close)
	return set
}

func start(tb testing.TB, text string) *Program {
	tb.Helper()
	p, err := compileText(text)
	if err == nil {
		err = p.Start(newSet(tb), new(recorder))
	}
	if err != nil {
		tb.Fatal(err)
	}
	return p
}

func newTask(header object.Header) *Task {
	t := new(Task)
	t.Reset()
	t.Host, t.XID = new(recorder), 1001
	t.Req.Began = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	t.ClientAddr, t.ServerAddr = netip.MustParseAddrPort("[::ffff:192.0.2.7]:4000"), netip.MustParseAddrPort("127.0.0.1:80")
	t.Req.Method, t.Req.URL, t.Req.Proto = "GET", "/a?b=c", "HTTP/1.1"
	t.Req.Header.Load(header)
	t.Resp.Status, t.Resp.Reason, t.Beresp.Status, t.Beresp.Reason = 200, "OK", 200, "OK"
	return t
}

type tally struct{ n int64 }

func (c *tally) Reset()  { c.n = 0 }
func (c *tally) Detach() {}

var tallies = NewSlot(func() *tally { return new(tally) })

// toyModule uses each part of the module API once.
var toyModule = &Module{
	Name:        "toy",
	Unsupported: map[string]string{"shell": "do without"},
	Funcs: []Func{
		{Signature: `STRING repeat(STRING s, INT times = 2, [STRING between], ENUM {LOWER, UPPER} case = LOWER)`, Bind: func(c *Call) any {
			s, times, between, upper := c.String("s"), c.Int("times"), c.String("between"), c.Enum("case") == "UPPER"
			if literal, known := c.Literal("between"); known && literal == "" {
				c.Refuse("between", "between cannot be empty")
			}
			return func(t *Task) string {
				result := strings.Repeat(s(t)+between(t), int(times(t)))
				if upper {
					return strings.ToUpper(result)
				}
				return result
			}
		}},
		{Signature: "VOID collect(HEADER header)", Bind: func(c *Call) any {
			h := c.Header("header")
			return func(t *Task) { h.Fields(t).Collect(h.Name, "; ") }
		}},
		{Signature: "INT count(HTTP message, REGEX names)", Scope: ClientSide, Bind: func(c *Call) any {
			message, names := c.HTTP("message"), c.Regex("names")
			return func(t *Task) (n int64) {
				for name := range message.Fields(t).All() {
					if found, _ := names.Match(name); found {
						n++
					}
				}
				return n
			}
		}},
		{Signature: "INT next()", Bind: func(*Call) any {
			return func(t *Task) int64 { tallies.Of(t).n++; return tallies.Of(t).n }
		}},
		{Signature: "INT size(BYTES n)", Bind: func(c *Call) any { return c.Int("n") }},
		{Signature: "BOOL healthy(BACKEND b)", Bind: func(c *Call) any {
			b := c.Backend("b")
			return func(t *Task) bool { return b(t).Healthy() } // panics on "none", as a faulty module might
		}},
	},
	Classes: []Class{{
		Signature: "counter(INT from = 0)",
		New: func(c *Call) func(*Task) any {
			from := c.Int("from")
			return func(t *Task) any { return &tally{from(t)} }
		},
		Methods: []Func{{Signature: "INT next()", Bind: func(c *Call) any {
			self := Self[*tally](c)
			return func(t *Task) int64 { self(t).n++; return self(t).n }
		}}},
	}},
}

func everyField(string) bool { return true }
