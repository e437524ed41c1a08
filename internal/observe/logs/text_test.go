package logs

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestAppendURL(t *testing.T) {
	for _, tc := range []struct {
		url   string
		limit int
		want  string
	}{
		{"/a?b=1&c", 100, "/a?b=1&c"},
		{"/token=1?Access_Token=s&api_key=s;X-Amz-Signature=s#jwt=s", 100, "/token=1?Access_Token=REDACTED&api_key=REDACTED;X-Amz-Signature=REDACTED#jwt=REDACTED"},
		{"/?token=&keyword=x", 100, "/?token=&keyword=x"},
		{"/é\x1b[2J\r\n\xff\u0085\u202e", 100, "/é%1B[2J%0D%0A%FF%C2%85%E2%80%AE"},
		{"/abcde", 6, "/abcde"},
		{"/abcdef", 6, "/abcde..."},
		{"/a?b=1&c=2", 6, "/a?b=1&..."},
		{"/a?token=secret&b", 12, "/a?token=REDACTED..."},
		{"/??????????", 3, "/???..."},
	} {
		if got := string(AppendURL([]byte("> "), tc.url, tc.limit)); got != "> "+tc.want {
			t.Errorf("%q within %d: got %q, want %q", tc.url, tc.limit, got, tc.want)
		}
	}
}

func FuzzTextStaysText(f *testing.F) {
	f.Add("/a?token=1&\xff\n=é", uint8(9))
	f.Fuzz(func(t *testing.T, s string, limit uint8) {
		for _, got := range []string{string(AppendText(nil, s, int(limit))), string(AppendURL(nil, s, int(limit)))} {
			if !utf8.ValidString(got) || strings.ContainsFunc(got, func(r rune) bool { return !unicode.IsPrint(r) }) || len(got) > int(limit)+20 {
				t.Errorf("%q within %d became %q", s, limit, got)
			}
		}
	})
}

func TestTraceID(t *testing.T) {
	const trace, parent = "4bf92f3577b34da6a3ce929d0e0e4736", "-00f067aa0ba902b7-01"
	for traceparent, want := range map[string]string{
		"00-" + trace + parent:                          trace,
		"01-" + trace + parent + "-more":                trace,
		"00-" + trace + parent + "-more":                "",
		"ff-" + trace + parent:                          "",
		"00-" + strings.ToUpper(trace) + parent:         "",
		"00-4bf92f35\"7b34da6a3ce929d0e0e4736" + parent: "",
		"00-" + strings.Repeat("0", 32) + parent:        "",
		"00-" + trace + "-0000000000000000-01":          "",
		"00-" + trace:                                   "",
	} {
		if got := TraceID(traceparent); got != want {
			t.Errorf("%q: got %q, want %q", traceparent, got, want)
		}
	}
}
