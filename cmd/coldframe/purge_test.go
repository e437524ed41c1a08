package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/admin/purgeapi"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// fakeCluster notes the last rule that it was given.
type fakeCluster struct {
	result purge.Result
	err    error
	asked  string
}

func (c *fakeCluster) Invalidate(_ context.Context, r purge.Rule, by string) (purge.Result, error) {
	c.asked = fmt.Sprintf("%v [%s] soft=%t grace=%v, %s", r.Kind, &r, r.Soft, r.Grace, by)
	return c.result, c.err
}

func (c *fakeCluster) admin() http.Handler {
	noSites, _ := builtin.NewPlan(&builtin.Site{Base: new(builtin.Route)})
	return purgeapi.New(c, purgeapi.Access{PurgeToken: "t", Plan: noSites}, slog.New(slog.DiscardHandler)).Admin(http.NotFoundHandler())
}

// run runs a command, whose arguments have | between them, against the handler.
func run(h http.Handler, line string) (status int, output string) {
	server := httptest.NewServer(h)
	defer server.Close()
	var out strings.Builder
	root := newRoot()
	root.SetOut(&out)
	root.SetArgs(append(strings.Split(line, "|"), "--admin", server.Listener.Addr().String()))
	err := root.Execute()
	if err != nil {
		fmt.Fprint(&out, err)
	}
	return exitStatus(err), out.String()
}

func TestCommandsSendTheirRule(t *testing.T) {
	t.Setenv("COLDFRAME_PURGE_TOKEN", "t")
	t.Setenv("COLDFRAME_GRACE", "1h")
	for line, want := range map[string]string{
		"purge|https://a.com/x?y|b.com":         "url [a.com/x?y b.com/] soft=false grace=0s, 127.0.0.1 by token",
		"purge|--tag|a,b|--tag|c|--soft":        "tags [a b c] soft=true grace=0s",
		"purge|--all|--hard":                    "all [] soft=false",
		"purge|--all|--soft|--grace|1500ms":     "all [] soft=true grace=2s",
		"ban|--soft|req.url ~ a && req.url ~ b": "ban [req.url ~ a && req.url ~ b] soft=true",
	} {
		c := new(fakeCluster)
		if status, output := run(c.admin(), line); status != 0 || !strings.HasPrefix(c.asked, want) {
			t.Errorf("%s: %d %s; asked for %s", line, status, output, c.asked)
		}
	}
}

func TestWrongUsageSendsNothing(t *testing.T) {
	for line, cause := range map[string]string{
		"purge":                                 "name what to purge",
		"purge|--all":                           "needs --soft",
		"purge|--all|--soft|--hard":             "exclude each other",
		"purge|--all|--hard|--tag|a":            "exclude each other",
		"purge|a.com|--tag|a":                   "exclude each other",
		"purge|--all|--hard|--tag|":             "names no tag",
		"purge|/news":                           "not a URL with a host",
		"purge|a.com|--grace|1m":                "--grace needs --soft",
		"purge|a.com|--soft|--grace|60":         "with its unit",
		"purge|a.com|--purge-token-file|absent": "--purge-token-file",
		"ban":                                   "one expression",
		"ban|req.url|~|a":                       "in quotes",
		"ban|req.url ~ (":                       "bad pattern",
	} {
		h := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Errorf("%s was sent", line) })
		if status, output := run(h, line); status != 2 || !strings.Contains(output, cause) {
			t.Errorf("%s: %d %s", line, status, output)
		}
	}
}

func TestOutputAndExitStatus(t *testing.T) {
	done := &fakeCluster{result: purge.Result{Copies: 1, Confirmed: []string{"a", "b"}}}
	pending := &fakeCluster{result: purge.Result{Copies: 5, Partial: true, Confirmed: []string{"a"}, Unconfirmed: []string{"b"}}}
	down := &fakeCluster{err: errors.New("no shield")}
	answer := func(status int, body string) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, body, status) })
	}
	for _, tt := range []struct {
		handler http.Handler
		flag    string
		status  int
		output  string
	}{
		{done.admin(), "--hard", 0, "purged 1 copy; confirmed by 2 of 2 members; id 0000000000000000-0\n"},
		{done.admin(), "--json", 0, `{"status":"ok","id":"0000000000000000-0","copies":1,`},
		{pending.admin(), "--soft", 1, "soft-purged 5 copies so far"},
		{pending.admin(), "--hard", 1, "not yet confirmed by b"},
		{down.admin(), "--hard", 1, "no shield"},
		{down.admin(), "--json", 1, `{"status":"error","error":"`},
		{answer(403, `{"error": "needs the token"}`), "--hard", 1, "needs the token"},
		{answer(400, `{"error": "too new"}`), "--hard", 2, "too new"},
		{answer(200, `{"status": "ok", "id": "1"}`), "--hard", 1, "is it an admin address?"},
		{http.NotFoundHandler(), "--hard", 1, "404 Not Found"},
		{http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }), "--hard", 1, "no answer from a node"},
	} {
		if status, output := run(tt.handler, "purge|a.com|"+tt.flag); status != tt.status || !strings.Contains(output, tt.output) {
			t.Errorf("%d %s, want %d %s", status, output, tt.status, tt.output)
		}
	}
}
