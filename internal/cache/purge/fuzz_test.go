package purge

import (
	"slices"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// FuzzBan shows that an expression's conditions, written out, are read back the same,
// and that neither the tag index nor the index hides a copy that they match.
func FuzzBan(f *testing.F) {
	f.Add(`req.url ~ ^/news/today && obj.status != 0404`, "/news/today", "")
	f.Add(`obj.http.xkey ~ "(^|,)(a b|c)(,|$)" && req.http.HOST == Site:80`, "/", "b,c")
	f.Add(`obj.http.xkey == ""`, "/", "")
	f.Fuzz(func(t *testing.T, expression, target, tags string) {
		rule, err := ParseBan(expression)
		if err != nil || http1.ValueLen(target+tags) != len(target+tags) {
			return
		}
		var written []string
		for _, c := range rule.Conditions() {
			written = append(written, c.String())
		}
		if text := strings.Join(written, " && "); len(text) <= maxBan {
			if again, err := ParseBan(text); err != nil || !slices.Equal(again.Conditions(), rule.Conditions()) {
				t.Fatalf("%q is read back as %q: %v", text, again.Conditions(), err)
			}
		}

		c := &object.Copy{Key: object.Key("site/" + strings.TrimPrefix(target, "/")), Hidden: object.Field("xkey", tags)}
		if c.Status = 200; rule.Kind != KindBan || !rule.MeetsConditions(c) {
			return
		}
		var index BanIndex
		if index.Add(1, &rule); !rule.Matches(&Subject{Copy: c}) || len(index.Candidates(c, 0)) == 0 {
			t.Fatalf("%s holds for %+v, and does not find it", &rule, c)
		}
	})
}

// FuzzTags shows that every tag of a response can be purged, also after a 304 with other tags.
func FuzzTags(f *testing.F) {
	f.Add("a b,c", `"d e", "f\"";x=1`, "b", `"g"`)
	f.Add(",", `d, ("e"), %"%c3%a9", @1`, "", `"d`)
	f.Add("", "\xba, f\\", "", "")
	f.Fuzz(func(t *testing.T, list, groups, newList, newGroups string) {
		if all := list + groups + newList + newGroups; http1.ValueLen(all) != len(all) {
			return
		}
		old := object.Field("Surrogate-Key", list) + object.Field("Cache-Groups", groups)
		kept := KeepTags(old, object.Field("Surrogate-Key", newList)+object.Field("Cache-Groups", newGroups))
		if again, err := http1.ParseFields(string(kept), false); err != nil || again != kept {
			t.Fatalf("%q: %v", kept, err)
		}
		before, after := Subject{Copy: &object.Copy{Hidden: old}}, Subject{Copy: &object.Copy{Hidden: kept}}
		for tag := range TagsOf(old) {
			if rule, err := Tags(tag); err != nil || !rule.Matches(&before) || !rule.Matches(&after) {
				t.Fatalf("%q of %q is out of reach in %q: %v", tag, old, kept, err)
			}
		}
	})
}

func TestTheLimitOfABanToTheByte(t *testing.T) {
	const start = "req.url == /"
	longest := start + strings.Repeat("a", 16<<10-len(start))
	if _, err := ParseBan(longest); err != nil {
		t.Error(err)
	}
	if _, err := ParseBan(longest + "a"); err == nil || !strings.Contains(err.Error(), "16 KiB") {
		t.Errorf("one byte more: %v", err)
	}
}
