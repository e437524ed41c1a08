package purge

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func mustBan(t interface{ Fatal(...any) }, field, operator, value string) Rule {
	r, err := Ban(Condition{field, operator, value})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestBanSyntax(t *testing.T) {
	for expression, want := range map[string][]Condition{
		`req.url ~ ^/a\.b`:                       {{FieldURL, Match, `^/a\.b`}},
		" req.url\t!~ \"a && b\"\n":              {{FieldURL, NotMatch, "a && b"}},
		`obj.http.A == "" && obj.status != 200`:  {{"obj.http.A", Equal, ""}, {FieldStatus, NotEqual, "200"}},
		`req.http.Host == a && obj.http.B ~ a"b`: {{"req.http.Host", Equal, "a"}, {"obj.http.B", Match, `a"b`}},
	} {
		r, err := ParseBan(expression)
		if err != nil || r.Kind != KindBan || !slices.Equal(r.Conditions(), want) {
			t.Errorf("%q: %v, %v", expression, r.Conditions(), err)
		}
		if again, err := ParseBan(r.String()); err != nil || !slices.Equal(again.Conditions(), want) {
			t.Errorf("%q is written as %q: %v", expression, r.String(), err)
		}
	}
}

func TestBadBanNamesItsCause(t *testing.T) {
	for expression, cause := range map[string]string{
		"":                             "a field, an operator and a value",
		"@body ~ a":                    `cannot test "@body"`,
		"req.url == / && @variant ~ a": `cannot test "@variant"`,
		"req.url~a":                    "with spaces between",
		"req.url ~ a &&":               "a field, an operator and a value",
		"req.url ~ a || req.url ~ b":   `want && between conditions, not "||"`,
		`req.url ~ "a`:                 "not closed",
		"req.method == GET":            `cannot test "req.method"`,
		"obj.http. == a":               "cannot test",
		"req.url = a":                  "not one of the operators",
		"obj.status == ok":             "is a number",
		"req.url ~ (":                  "missing closing )",
		"req.url ~ a(?!b)":             "no look-around",
		`req.url ~ (a)\1`:              "no back-references",
		"req.url ~ \xff":               "invalid UTF-8",
		strings.Repeat("a", maxBan+1):  "16 KiB",
	} {
		if _, err := ParseBan(expression); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("%.40q: %v, want %q", expression, err, cause)
		}
	}
	half := Condition{FieldURL, Equal, strings.Repeat("a", maxBan/2)}
	for _, conditions := range [][]Condition{nil, {half, half}} {
		if _, err := Ban(conditions...); err == nil {
			t.Errorf("%d conditions were taken", len(conditions))
		}
	}
}

func TestOperators(t *testing.T) {
	c := &object.Copy{
		Key: "example.com/news?p=1", Hidden: "xkey: a b\r\n",
		Head: object.Head{Status: 404, Header: "Type: text/html\r\nLink: one\r\nLink: two\r\nEmpty: \r\n"},
	}
	// Each is tried with its operator and with the opposite.
	for expression, want := range map[string]bool{
		"req.url == /news?p=1":             true,
		"req.url == /news":                 false,
		"req.url ~ ^/news":                 true,
		"req.url ~ example":                false,
		"req.http.host == EXAMPLE.com:80":  true,
		"req.http.host == example.com:443": true,
		"req.http.host == example.com:81":  false,
		`req.http.host ~ \.com$`:           true,
		"obj.status == 404":                true,
		"obj.status == 0404":               true,
		"obj.status == 200":                false,
		"obj.status ~ ^4":                  true,
		"obj.http.type == text/html":       true,
		"obj.http.Type == TEXT/HTML":       false,
		"obj.http.Type ~ (?i)HTML":         true,
		"obj.http.Link == two":             true,
		`obj.http.xkey == "a b"`:           true,
		`obj.http.Empty == ""`:             true,
		"obj.http.Empty ~ .*":              true,
		`obj.http.Absent == ""`:            false,
		"obj.http.Absent ~ .*":             false,
		"obj.http.Absent ~ ^$":             false,
	} {
		opposite := strings.NewReplacer(" == ", " != ", " ~ ", " !~ ").Replace(expression)
		for expression, want := range map[string]bool{
			expression: want, opposite: !want && !strings.Contains(opposite, "Absent !~"),
			expression + " && req.url ~ /": want, expression + " && req.url ~ x": false,
		} {
			if r, err := ParseBan(expression); err != nil || r.Matches(&Subject{Copy: c}) != want {
				t.Errorf("%s: want %t (%v)", expression, want, err)
			}
		}
	}
}
