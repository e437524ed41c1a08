package purgeapi

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// patternFields are the request fields that hold a pattern, and what each is matched against.
var patternFields = []struct {
	name, against string
	// banOnly marks the names that a proxy might add to any request, a PURGE too. See readBanFieldsOfPurge.
	banOnly bool
}{
	{"X-Magento-Tags-Pattern", purge.FieldHeader + "X-Magento-Tags", false},
	{"X-Pool", purge.FieldHeader + "X-Pool", false},
	{"ApiPlatform-Ban-Regex", purge.FieldHeader + "Cache-Tags", false},
	{"X-Cache-Tags", purge.FieldHeader + "X-Cache-Tags", false},
	{"X-Host", purge.FieldHost, true},
	{"X-Url", purge.FieldURL, true},
	{"X-Content-Type", purge.FieldHeader + "Content-Type", true},
}

// drupalFields hold tags in Drupal's responses. In its requests they hold tags or a pattern.
var drupalFields = []string{"Cache-Tags", "Purge-Cache-Tags"}

// readFields returns the rules that a request's fields ask for in place of its target, if any, and whether they are soft.
func readFields(req *object.Request) (rules []purge.Rule, soft bool, err error) {
	if name := unknownSelector(req); name != "" {
		return nil, false, fmt.Errorf("%.80s seems to name copies, but is not a field that is known here; "+
			"name tags with Surrogate-Key or xkey, or send a BAN with a pattern in X-Url", name)
	}
	tags, soft, err := readTags(req)
	if err != nil {
		return nil, false, err
	}
	conditions, err := readPatterns(req)
	switch {
	case err != nil:
	case tags != nil:
		rules, err = tagRules(req.Header, tags, conditions)
	case conditions != nil:
		rules, err = patternRules(conditions)
	}
	if err != nil || !isTYPO3(req.Header) {
		return rules, soft, err
	}
	pages, err := readTYPO3(req.Header)
	return append(rules, pages), soft, err
}

// readBanFieldsOfPurge returns a ban for X-Url and X-Content-Type in a request that is not a BAN. A proxy may
// have added them, so they add to what the request names otherwise, and its own URL in X-Url adds nothing.
func readBanFieldsOfPurge(req *object.Request) (rules []purge.Rule, err error) {
	if req.Method == "BAN" {
		return nil, nil
	}
	for name, value := range req.Header.All() {
		var ban purge.Rule
		switch {
		case value == "" || !object.IsAny(name, "X-Url", "X-Content-Type") || repeatsTarget(req, value):
			continue
		case len(rules) == 2:
			return nil, fmt.Errorf("%s is given twice; join the patterns with |", name)
		case object.Is(name, "X-Content-Type"):
			ban, err = purge.Ban(purge.Condition{Field: purge.FieldHeader + "Content-Type", Operator: purge.Match, Value: value})
		case value[0] == '/':
			ban, err = banPattern(value)
		default:
			ban, err = banTarget(withTargetOfURL(value))
		}
		if err != nil {
			return nil, err
		}
		rules = append(rules, ban)
	}
	return rules, nil
}

// schemeAndHost matches the start of an absolute URL, also where that is written as a pattern.
var schemeAndHost = regexp.MustCompile(`^\^?(?i:https?)\??\\?:(\\?/){2}[^/]*`)

// withTargetOfURL widens a pattern that is an absolute URL to the target in it. Copies are matched by their targets alone.
func withTargetOfURL(pattern string) string {
	start := schemeAndHost.FindString(pattern)
	if start == "" {
		return pattern
	}
	return pattern + "|" + asPattern("/"+strings.TrimPrefix(pattern[len(start):], "/"))
}

// readTags returns the tags that the request lists, and whether their field means a soft purge.
func readTags(req *object.Request) (tags []string, soft bool, err error) {
	for name, value := range req.Header.All() {
		softly := false
		switch {
		case object.IsAny(name, "Surrogate-Key", "xkey", "X-Magento-Tags", "Cache-Groups"):
		case object.IsAny(name, drupalFields...):
			value = strings.ReplaceAll(value, "|", " ") // Drupal writes them for Varnish to use as a pattern
		case object.Is(name, "xkey-purge"):
			softly = req.Method == "PURGE" // as in the recipe that scripts follow; FOSHttpCache's PURGEKEYS is hard
		case object.Is(name, "xkey-softpurge"):
			softly = true
		default:
			continue
		}
		listed := purge.SplitTags(value)
		if object.Is(name, "Cache-Groups") {
			listed = slices.Collect(purge.TagsOf(object.Field(name, value)))
		}
		switch {
		case listed == nil:
			return nil, false, fmt.Errorf("%s names no tag", name)
		case tags != nil && softly != soft:
			return nil, false, errors.New("the request names some tags for a hard purge and some for a soft one; send two")
		}
		tags, soft = append(tags, listed...), softly
	}
	return tags, soft, nil
}

// tagRules returns the rule for the tags, among the copies that meet the conditions.
// If Drupal's field may be a pattern rather than a list, it adds bans for that.
func tagRules(h object.Header, tags []string, conditions []purge.Condition) ([]purge.Rule, error) {
	byTag, err := purge.Tags(tags...)
	if err == nil && conditions != nil {
		byTag, err = byTag.Where(conditions...)
	}
	if err != nil {
		return nil, err
	}
	rules := []purge.Rule{byTag}

	var lines []string
	for _, name := range drupalFields {
		lines = slices.AppendSeq(lines, h.Values(name))
	}
	pattern := strings.Join(lines, "|")
	surelyPattern := strings.ContainsAny(pattern, `\^$(*`)
	if !surelyPattern && !strings.ContainsAny(pattern, "+?[{") { // a tag may have one of these, or a dot
		return rules, nil
	}
	for _, name := range drupalFields {
		matching := purge.Condition{Field: purge.FieldHeader + name, Operator: purge.Match, Value: pattern}
		switch ban, err := purge.Ban(append([]purge.Condition{matching}, conditions...)...); {
		case err == nil:
			rules = append(rules, ban)
		case surelyPattern:
			return nil, err
		}
	}
	return rules, nil
}

func readPatterns(req *object.Request) (conditions []purge.Condition, err error) {
	for _, field := range patternFields {
		pattern, rest, found := req.Header.Find(field.name)
		switch {
		case !found, field.banOnly && req.Method != "BAN":
			continue
		case pattern == "":
			return nil, fmt.Errorf("%s is empty; the pattern for everything is .*", field.name)
		case rest.Has(field.name):
			return nil, fmt.Errorf("%s is given twice; join the patterns with |", field.name)
		case field.against == purge.FieldURL:
			pattern = withTargetOfURL(pattern)
		}
		conditions = append(conditions, purge.Condition{Field: field.against, Operator: purge.Match, Value: pattern})
	}
	// FOSHttpCache sends this for "any type", which must include a redirect that has none.
	anyType := purge.Condition{Field: purge.FieldHeader + "Content-Type", Operator: purge.Match, Value: ".*"}
	if len(conditions) > 1 {
		conditions = slices.DeleteFunc(conditions, func(c purge.Condition) bool { return c == anyType })
	}
	return conditions, nil
}

// patternRules returns one ban for the copies that meet all the conditions. The exception is
// X-Pool, which Magento's VCL makes a ban of its own: it adds to the others and does not narrow them.
func patternRules(conditions []purge.Condition) ([]purge.Rule, error) {
	i := slices.IndexFunc(conditions, func(c purge.Condition) bool { return c.Field == purge.FieldHeader+"X-Pool" })
	if i < 0 || len(conditions) == 1 {
		return one(purge.Ban(conditions...))
	}
	pool, err := purge.Ban(conditions[i])
	if err != nil {
		return nil, err
	}
	rest, err := purge.Ban(slices.Delete(conditions, i, i+1)...)
	return []purge.Rule{rest, pool}, err
}

// The request fields of TYPO3's Varnish extension. Its responses have TYPO3-Pid and TYPO3-Sitename.
const (
	typo3All  = "Varnish-Ban-All"
	typo3Page = "Varnish-Ban-TYPO3-Pid"
	typo3Site = "Varnish-Ban-TYPO3-Sitename"
)

func isTYPO3(h object.Header) bool { return h.Has(typo3All) || h.Has(typo3Page) || h.Has(typo3Site) }

// readTYPO3 returns the ban for one page, or else for all pages, of the installation that the request names or of any.
func readTYPO3(h object.Header) (purge.Rule, error) {
	var conditions []purge.Condition
	for _, name := range [...]string{typo3Page, typo3Site} {
		value, rest, found := h.Find(name)
		switch {
		case !found, name == typo3Page && h.Has(typo3All):
			continue
		case value == "" || rest.Has(name):
			return purge.Rule{}, fmt.Errorf("%s must have one value", name)
		}
		field := purge.FieldHeader + strings.TrimPrefix(name, "Varnish-Ban-")
		conditions = append(conditions, purge.Condition{Field: field, Operator: purge.Equal, Value: value})
	}
	if conditions == nil {
		return purge.All(), nil
	}
	return purge.Ban(conditions...)
}
