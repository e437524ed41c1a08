package purge

import (
	"fmt"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// sources draws patterns from the pieces that the fast forms treat specially.
func sources(depth int) *rapid.Generator[string] {
	atom := rapid.SampledFrom([]string{
		"a", "b", "ab", "é", ",", " ", "^", "$", "(^|,)", "(,|$)", "[ab]", "[, ]", "[aA]", "", ".*", ".", `\b`, `\s`,
		"(?i:a)", "(?m:^)", `\x00`, `\x01`, `\x{FFFD}`, `[^\x00-\x{10FFFF}]`,
	})
	if depth == 0 {
		return atom
	}
	return rapid.Custom(func(t *rapid.T) string {
		parts := rapid.SliceOfN(rapid.OneOf(atom, sources(depth-1)), 1, 3).Draw(t, "parts")
		joined := strings.Join(parts, rapid.SampledFrom([]string{"", "", "|"}).Draw(t, "joint"))
		return fmt.Sprintf(rapid.SampledFrom([]string{"%s", "(%s)", "(?:%s)?", "(^|,)(%s)(,|$)", "[, ](?:%s)$"}).Draw(t, "frame"), joined)
	})
}

// listSources draws patterns that mostly come down to members of a list.
var listSources = rapid.Custom(func(t *rapid.T) string {
	pick := func(from ...string) string { return rapid.SampledFrom(from).Draw(t, "piece") }
	var alternatives []string
	for range rapid.IntRange(1, 3).Draw(t, "tags") {
		alternatives = append(alternatives, pick("(^|,)", "^", ",", "(^|[, ])", `(^|\s)`)+pick("a", "b", "ab?", "(a|é)", "a?", "a,b")+pick("(,|$)", "$", " ", "[, ]"))
	}
	return strings.Join(alternatives, "|")
})

var inputs = rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]string{"a", "a", "b", "A", "é", ",", ",", " ", "\t", "\xff", "\xc3"}), 0, 7),
	func(pieces []string) string { return strings.Join(pieces, "") })

func TestFastFormsAgreeWithRegexp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for _, source := range rapid.SliceOfN(rapid.OneOf(sources(2), listSources), 10, 10).Draw(t, "sources") {
			want := regexp.MustCompile(source)
			rule := mustBan(t, "obj.http.xkey", Match, source)
			for _, input := range rapid.SliceOfN(inputs, 30, 30).Draw(t, "inputs") {
				if got := rule.ban.tests[0].pattern.matches(input, true); got != want.MatchString(input) {
					t.Fatalf("%q on %q: %t", source, input, got)
				}
				// Matches goes by Names first, as the store's index does.
				c := &object.Copy{Hidden: object.Field("xkey", input)}
				if got := rule.Matches(&Subject{Copy: c}); got != want.MatchString(object.Trim(input)) {
					t.Fatalf("%q, with the names %q, on the tags %q: %t", source, rule.names, input, got)
				}
			}
		}
	})
}

func FuzzPattern(f *testing.F) {
	f.Add("((^|,)a(,|$))|((^|,)b(,|$))", "c,b")
	f.Add(`.*\.(css|js)$`, "/a.css")
	f.Fuzz(func(t *testing.T, source, input string) {
		rule, err := Ban(Condition{FieldURL, Match, source})
		if err != nil || strings.ContainsAny(input, startMark+endMark) {
			return
		}
		if got := rule.ban.tests[0].pattern.matches(input, true); got != regexp.MustCompile(source).MatchString(input) {
			t.Fatalf("%q on %q: %t", source, input, got)
		}
	})
}

// fill joins numbered pieces into nearly the longest value that a ban can have.
func fill(format, joint string) (value string, pieces int) {
	var all []string
	for size := 0; size < maxBan-200; size += len(all[len(all)-1]) + len(joint) {
		all = append(all, fmt.Sprintf(format, len(all)))
	}
	return strings.Join(all, joint), len(all)
}

func TestClientsLongestPatternsHaveAFastForm(t *testing.T) {
	magento, magentoTags := fill("((^|,)cat_p_%d(,|$))", "|")
	short, shortTags := fill("%x", "|")
	for source, tags := range map[string]int{magento: magentoTags, "(^|,)(" + short + ")(,|$)": shortTags, "(^|,)a(,|$)": 1} {
		rule := mustBan(t, "obj.http.X-Magento-Tags", Match, source)
		if got := len(slices.Collect(rule.Names())); !rule.Indexed() || got != tags {
			t.Errorf("%.40s has %d names, want %d", source, got, tags)
		}
	}
	iris, _ := fill("/books/%d", "|")
	iris = iris[:strings.LastIndexByte(iris[:8000], '|')] // API Platform's own limit
	for _, source := range []string{"(" + iris + `)($|\,)`, ".*", "^/news/.*", `\.(png|jpe?g)$`} {
		if rule := mustBan(t, "obj.http.Cache-Tags", Match, source); rule.ban.tests[0].pattern.regexp != nil || rule.Indexed() {
			t.Errorf("%.40s is not a few literals", source)
		}
	}
}

func TestOnlyAPositiveTestOfATagFieldIsIndexed(t *testing.T) {
	for _, c := range []Condition{{"obj.http.xkey", NotMatch, "(^|,)a(,|$)"}, {"obj.http.Vary", Match, "(^|,)a(,|$)"}, {FieldURL, Match, "^(a|b)$"}} {
		if rule := mustBan(t, c.Field, c.Operator, c.Value); rule.Indexed() {
			t.Errorf("%v is indexed", c)
		}
	}
}

// What is allocated stands in for time, except in folding case, which is why that must be refused.
func TestNoBanIsDearToCompile(t *testing.T) {
	repeat := func(piece string) string { return strings.Repeat(piece, (maxBan-100)/len(piece)) }
	one := func(source string) string { return "req.url ~ " + source }
	many := func(source string) string { return repeat(one(source)+" && ") + one("a") }
	for name, tt := range map[string]struct{ expression, refusal string }{
		"a long literal":                   {one(repeat("a")), ""},
		"doubling":                         {one(repeat("(a|bb)")), ""},
		"options":                          {one(repeat("a?")), ""},
		"a product copied again and again": {one("[a-z][a-z][a-z]" + repeat("()")), ""},
		"a product deep in groups":         {one(strings.Repeat("(", 400) + "[a-z][a-z][a-z]" + strings.Repeat(")?", 400)), ""},
		"a product of members":             {one(",[a-z][a-z][a-z][ab],"), ""},
		"many conditions":                  {many("a"), ""},
		"deep nesting":                     {one(strings.Repeat("(", 8000) + strings.Repeat(")", 8000)), "nests too deeply"},
		"counted repeats":                  {one(strings.Repeat("a{1000}", 30)), "too large"},
		"a large class, repeated":          {one(`^\pL{990}$`), "too large"},
		"many large classes":               {one(repeat(`[\pL\pN]`)), "Unicode"},
		"wide ranges to fold":              {one("(?i)" + repeat("[B-\U0001E942]")), "Unicode"},
		"wide ranges in many conditions":   {many(`(?si)[B-\x{1E942}]`), "Unicode"},
		"repeats in many conditions":       {many(strings.Repeat("a{1000}", 15)), "too large"},
		"products in many conditions":      {many("[a-z][a-z]"), "too large"},
		"hyphens that are not ranges":      {one(repeat("a-é")), ""},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		rule, err := ParseBan(tt.expression)
		runtime.ReadMemStats(&after)
		if (err != nil) != (tt.refusal != "") || err != nil && !strings.Contains(err.Error(), tt.refusal) {
			t.Errorf("%s: %v, want %q", name, err, tt.refusal)
		}
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 32<<20 || rule.Size() > 4<<20 {
			t.Errorf("%s: allocated %d MiB, and keeps %d KiB", name, allocated>>20, rule.Size()>>10)
		}
	}
}

func magento(tags ...string) string {
	return "((^|,)" + strings.Join(tags, "(,|$))|((^|,)") + "(,|$))"
}

func manyTags() (tags []string) {
	for i := range 300 {
		tags = append(tags, "cat_p_"+strconv.Itoa(100_000+i))
	}
	return tags
}

func TestAShopsBanIsAsSmallAsItsTags(t *testing.T) {
	rule := mustBan(t, "obj.http.X-Magento-Tags", Match, magento(manyTags()...))
	if rule.Kind != KindTags || rule.Size() > 4500 {
		t.Errorf("kind %s, %d bytes", rule.Kind, rule.Size())
	}
	for hidden, want := range map[object.Header]bool{
		"X-Magento-Tags: a,cat_p_100299\r\n": true, "X-Magento-Tags: cat_p_1002990\r\n": false, "Xkey: cat_p_100299\r\n": false,
	} {
		if got := rule.Matches(&Subject{Copy: &object.Copy{Hidden: hidden}}); got != want {
			t.Errorf("%q: %v", hidden, got)
		}
	}
}

func TestOneOddTagLeavesTheOthersFast(t *testing.T) {
	rule := mustBan(t, "obj.http.X-Magento-Tags", Match, magento(append(manyTags(), "footer.links")...))
	if p := rule.ban.tests[0].pattern; p.steps > 50 || rule.Indexed() {
		t.Errorf("%d steps; indexed: %v", p.steps, rule.Indexed())
	}
	long := strings.Repeat("cat_c_1,", 8000)
	for last, want := range map[string]bool{"cat_p_100007": true, "footer.links": true, "footer_links": true, "footer": false} {
		if got := rule.MeetsConditions(&object.Copy{Hidden: object.Field("X-Magento-Tags", long+last)}); got != want {
			t.Errorf("%s: %v", last, got)
		}
	}
}

func TestAMatchThatWouldTakeTooLongBansTheCopy(t *testing.T) {
	source, long := strings.Repeat(".{1000}", 9)+"Z", strings.Repeat("a", 60_000)
	for _, tc := range []struct {
		operator, value string
		want            bool
	}{{Match, long, false}, {Match, "Z" + long, true}, {NotMatch, long + "Z", true}, {Match, "Za", false}} {
		rule := mustBan(t, "obj.http.A", tc.operator, source)
		if got := rule.MeetsConditions(&object.Copy{Hidden: object.Field("A", tc.value)}); got != tc.want {
			t.Errorf("%s %.10s: %v", tc.operator, tc.value, got)
		}
	}
}

func TestABanCanTestTheLength(t *testing.T) {
	rule := mustBan(t, "obj.http.content-length", Equal, "0")
	if !rule.MeetsConditions(&object.Copy{}) || rule.MeetsConditions(&object.Copy{Length: 1}) {
		t.Error("it does not tell an empty body from another")
	}
}
