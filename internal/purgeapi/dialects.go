package purgeapi

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/purge"
)

// patternFields are the request fields that hold a pattern, and what each is matched against.
var patternFields = []struct {
	name, against string
	// banOnly marks the names that a proxy might add to any request, a PURGE too.
	banOnly bool
}{
	{"X-Magento-Tags-Pattern", purge.FieldHeader + "X-Magento-Tags", false},
	{"ApiPlatform-Ban-Regex", purge.FieldHeader + "Cache-Tags", false},
	{"X-Cache-Tags", purge.FieldHeader + "X-Cache-Tags", false},
	{"X-Host", purge.FieldHost, true},
	{"X-Url", purge.FieldURL, true},
	{"X-Content-Type", purge.FieldHeader + "Content-Type", true},
}

// readMethod returns the rule of a PURGE, BAN or PURGEKEYS, in whichever client's dialect.
// Only a PURGE with no field that names copies, not even an empty one, means its URL.
func readMethod(req *object.Request) (r purge.Rule, err error) {
	tags, soft, err := readTags(req)
	if err != nil {
		return r, err
	}
	conditions, err := readPatterns(req)
	switch {
	case err != nil:
	case tags != nil:
		if r, err = purge.Tags(tags...); err == nil && conditions != nil {
			r, err = r.Where(conditions...)
		}
	case conditions != nil:
		r, err = purge.Ban(conditions...)
	case req.Method == "BAN":
		err = errors.New("a BAN must name copies, with X-Url, X-Host, X-Content-Type, X-Cache-Tags, Cache-Tags, Purge-Cache-Tags or ApiPlatform-Ban-Regex")
	case req.Method == "PURGEKEYS":
		err = errors.New("a PURGEKEYS must name tags, with xkey-purge or xkey-softpurge")
	default:
		r, err = readTarget(req)
	}
	if err != nil {
		return r, err
	}
	r.Soft = soft
	return softenByFields(r, req.Header)
}

// readTags returns the tags that the request lists, and whether their field means a soft purge.
func readTags(req *object.Request) (tags []string, soft bool, err error) {
	for name, value := range req.Header.All() {
		softly := false
		switch {
		case object.IsAny(name, "Surrogate-Key", "xkey"):
		case object.IsAny(name, "Cache-Tags", "Purge-Cache-Tags"):
			value = strings.ReplaceAll(value, "|", " ") // Drupal writes them for Varnish to use as a pattern
		case object.Is(name, "xkey-purge"):
			softly = req.Method == "PURGE" // as in the recipe that scripts follow; FOSHttpCache's PURGEKEYS is hard
		case object.Is(name, "xkey-softpurge"):
			softly = true
		default:
			continue
		}
		listed := purge.SplitTags(value)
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

// readTarget returns the rule for the request's own URL, which WordPress plugins may call a pattern.
func readTarget(req *object.Request) (purge.Rule, error) {
	switch method := req.Header.Get("X-Purge-Method"); {
	case object.IsAny(method, "", "default", "exact"):
		return purge.URL(req.Host, req.Target)
	case !object.Is(method, "regex"):
		return purge.Rule{}, fmt.Errorf("X-Purge-Method is default or regex, not %.40q", method)
	case req.Host == "":
		return purge.Rule{}, errors.New("X-Purge-Method: regex needs a Host")
	}
	host := purge.Condition{Field: purge.FieldHost, Operator: purge.Equal, Value: req.Host}
	return purge.Ban(host, purge.Condition{Field: purge.FieldURL, Operator: purge.Match, Value: req.Target})
}
