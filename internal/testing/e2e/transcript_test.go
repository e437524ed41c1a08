package e2e

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// transcript is what one run of a script showed its clients and origins.
type transcript struct {
	// seen holds the messages as text, by the command that got them or the target that they were for.
	seen  map[string][]string
	steps int
	// responses and requests count what is in seen.
	responses, requests int
}

func (tr *transcript) add(key string, m *message) {
	if tr.seen == nil {
		tr.seen = map[string][]string{}
	}
	tr.seen[key] = append(tr.seen[key], normalise(m))
}

// note takes a command's responses as a set, since the clients of a crowd are in no order.
func (tr *transcript) note(line string, responses []*message) {
	tr.steps++
	key := fmt.Sprintf("step %03d, %s", tr.steps, line)
	for _, m := range responses {
		tr.add(key, m)
		tr.responses++
	}
	slices.Sort(tr.seen[key])
}

// end adds the origins' requests. They are in order for each target only, since fragments are fetched in parallel.
// Probes come by the clock and from every shield, so one of each kind is kept. They alone have no X-Forwarded-For.
func (tr *transcript) end(w *world) {
	for _, f := range w.journal.find(&rule{}, "*") {
		key := fmt.Sprintf("requests at %s for %s", f.origin, f.word(1))
		if !f.fields.has("X-Forwarded-For") {
			if key = "probe " + key; tr.seen[key] != nil {
				continue
			}
		}
		tr.add(key, &f.message)
		tr.requests++
	}
	for _, texts := range tr.seen {
		for i := range texts {
			for name, address := range w.ports.named {
				texts[i] = strings.ReplaceAll(texts[i], address, "@"+name)
			}
		}
	}
}

var builtinPage = regexp.MustCompile(`(?is)^<!doctype html>.*(<title>\d+ .*</title>).*(XID: |request |fetch )\d.*`)

// normalise writes a message without what may differ between the two sides. This is the whole list.
func normalise(m *message) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	var lines []string
	for _, line := range m.fields {
		name, value, _ := strings.Cut(line, ":")
		name, value = strings.ToLower(name), strings.TrimSpace(value) // the case and order of names mean nothing
		switch name {
		case "via", "x-varnish", "cache-status", "cdn-loop", "x-resp-is-stale": // each cache's own
			continue
		case "content-length", "transfer-encoding", "connection", "keep-alive": // framing
			continue
		case "server":
			value = strings.Replace(value, "Varnish", "coldframe", 1)
		case "date", "sec-websocket-key":
			value = "(its own)"
		case "age": // the two runs do not keep step on a busy machine
			if seconds, err := strconv.Atoi(value); err == nil {
				value = fmt.Sprintf("(%d minutes)", seconds/60)
			}
		}
		lines = append(lines, name+": "+value)
	}
	slices.SortStableFunc(lines, func(a, b string) int {
		return cmp.Compare(a[:strings.IndexByte(a, ':')], b[:strings.IndexByte(b, ':')])
	})
	// A gzip body counts as what it holds, and the built-in error page as its title.
	body := builtinPage.ReplaceAll(m.content(), []byte("$1"))
	line := strings.Replace(m.line, "416 Requested Range", "416 Range", 1) // RFC 2616's name for it
	return strings.Join(slices.Concat(m.interim, []string{line}, lines, []string{fmt.Sprintf("%q (%s)", body, m.state())}), "\n")
}

// compare holds Varnish's transcript against ours.
func (tr *transcript) compare(t testing.TB, ours *transcript) {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(tr.seen)), maps.Keys(ours.seen))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		a, b := tr.seen[key], ours.seen[key]
		if len(a) != len(b) {
			t.Errorf("%s: %d with Varnish, %d with coldframe", key, len(a), len(b))
		}
		for i := range min(len(a), len(b)) {
			if a[i] != b[i] {
				t.Errorf("%s: number %d differs (- Varnish, + coldframe)\n%s", key, i+1, difference(a[i], b[i]))
			}
		}
	}
	t.Logf("compared %d responses and %d origin requests", tr.responses, tr.requests)
}

// difference lists the lines that only one text has, or both whole if only their order differs.
func difference(a, b string) string {
	var out strings.Builder
	only := func(mark, text, other string) {
		for line := range strings.SplitSeq(text, "\n") {
			if !slices.Contains(strings.Split(other, "\n"), line) {
				fmt.Fprintf(&out, "%s %.300s\n", mark, line)
			}
		}
	}
	only("-", a, b)
	if only("+", b, a); out.Len() == 0 {
		only("-", a, "")
		only("+", b, "")
	}
	return out.String()
}

// The comparison must overlook only what it says that it does.
func TestNormalise(t *testing.T) {
	text := func(line, body string, fields ...string) string {
		return normalise(&message{line: line, fields: fields, body: []byte(body), ended: true})
	}
	const ok = "HTTP/1.1 200 OK"
	base := text(ok, "x", "A: 1", "A: 2", "Age: 0", "B: 3", "Date: then")
	if same := text(ok, "x", "date: now", "b: 3", "Via: us", "A: 1", "Age: 2", "A:2", "Content-Length: 1"); same != base {
		t.Errorf("these should be the same:\n%s", difference(base, same))
	}
	for what, other := range map[string]string{
		"reason":          text("HTTP/1.1 200 Fine", "x", "A: 1", "A: 2", "Age: 0", "B: 3", "Date: then"),
		"body":            text(ok, "y", "A: 1", "A: 2", "Age: 0", "B: 3", "Date: then"),
		"order of values": text(ok, "x", "A: 2", "A: 1", "Age: 0", "B: 3", "Date: then"),
		"joined values":   text(ok, "x", "A: 1, 2", "Age: 0", "B: 3", "Date: then"),
		"age":             text(ok, "x", "A: 1", "A: 2", "Age: 100", "B: 3", "Date: then"),
		"missing date":    text(ok, "x", "A: 1", "A: 2", "Age: 0", "B: 3"),
	} {
		if other == base || difference(base, other) == "" {
			t.Errorf("a different %s goes unnoticed", what)
		}
	}
}
