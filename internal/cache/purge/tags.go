package purge

import (
	"iter"
	"slices"
	"strings"

	"github.com/dunglas/httpsfv"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// groupsField holds tags as structured strings (RFC 9875). The other fields hold plain lists.
const groupsField = "Cache-Groups"

func isListField(name string) bool {
	return object.IsAny(name, "Surrogate-Key", "xkey", "Cache-Tags", "Purge-Cache-Tags", "X-Cache-Tags", "X-Magento-Tags")
}

// IsTagField reports whether a response field with the name holds tags.
func IsTagField(name string) bool { return isListField(name) || object.Is(name, groupsField) }

func isSeparator(c rune) bool { return c == ',' || c == ' ' || '\t' <= c && c <= '\r' }

// spans yields where each member of a list with spaces or commas begins and ends.
func spans(list string) iter.Seq2[int, int] {
	return func(yield func(start, end int) bool) {
		for start := 0; start < len(list); start++ {
			end := start
			for end < len(list) && !isSeparator(rune(list[end])) {
				end++
			}
			if end > start && !yield(start, end) {
				return
			}
			start = end
		}
	}
}

// SplitTags returns the tags of a list with spaces or commas, or nil if it has none.
func SplitTags(list string) []string { return slices.Collect(strings.FieldsFuncSeq(list, isSeparator)) }

// TagsOf yields the tags in the fields. One may come more than once.
func TagsOf(fields object.Header) iter.Seq[string] {
	return func(yield func(string) bool) {
		for name, value := range fields.All() {
			switch {
			case isListField(name):
				for start, end := range spans(value) {
					if !yield(value[start:end]) {
						return
					}
				}
			case object.Is(name, groupsField):
				for _, group := range parseGroups(value) {
					if !yield(group) {
						return
					}
				}
			}
		}
	}
}

// parseGroups reads a structured list of strings. A list that is not quite that
// is read as a plain one: a tag that is overlooked is a page that no purge reaches.
func parseGroups(value string) []string {
	list, err := httpsfv.UnmarshalList([]string{value})
	var groups []string
	for _, member := range list {
		item, _ := member.(httpsfv.Item)
		if group, ok := item.Value.(string); ok && group != "" {
			groups = append(groups, group)
		}
	}
	if err != nil || len(groups) != len(list) {
		groups = append(groups, SplitTags(strings.ReplaceAll(value, `"`, " "))...)
	}
	return groups
}

// Groups returns the rule that a response to an unsafe request for the key asks
// for with Cache-Group-Invalidation, if it does. RFC 9875 confines it to that host.
func Groups(key object.Key, response object.Header) (r Rule, asked bool) {
	var groups []string
	for value := range response.Values("Cache-Group-Invalidation") {
		groups = append(groups, parseGroups(value)...)
	}
	if len(groups) == 0 {
		return Rule{}, false
	}
	r, err := Tags(groups...)
	if err == nil {
		host, _ := key.Split()
		r, err = r.Where(Condition{Field: FieldHost, Operator: Equal, Value: host})
	}
	return r, err == nil
}

// KeepTags returns the updated fields with any tags that only the old ones have:
// a 304 adds tags and removes none, since the body that they describe is the same.
func KeepTags(old, updated object.Header) object.Header {
	var done object.Names
	for name := range old.All() {
		// Tag by tag within a field, since a ban may name the field. All its lines are taken together.
		if !IsTagField(name) || !done.Add(name) {
			continue
		}
		isOther := func(other string) bool { return !object.Is(other, name) }
		before, after := old.Drop(isOther), updated.Drop(isOther)
		if before == after {
			continue
		}
		present := setOf(TagsOf(after))
		var plain, quoted []string
		for tag := range TagsOf(before) {
			if present[tag] {
				continue
			}
			present[tag] = true
			// A structured string holds only ASCII, and one that does not would spoil its whole line.
			if object.Is(name, groupsField) && !strings.ContainsFunc(tag, func(r rune) bool { return r > '~' }) {
				quoted = append(quoted, `"`+quoteEscaper.Replace(tag)+`"`)
			} else {
				plain = append(plain, tag)
			}
		}
		for _, tags := range [...][]string{quoted, plain} {
			if tags != nil {
				updated += object.Field(name, strings.Join(tags, ","))
			}
		}
	}
	return updated
}

var quoteEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func setOf(tags iter.Seq[string]) map[string]bool {
	set := map[string]bool{}
	for tag := range tags {
		set[tag] = true
	}
	return set
}

// Subject is a copy that is being tested against many rules. Its tags and its URL are read only once.
type Subject struct {
	Copy *object.Copy
	tags map[string]bool
	url  object.Key
}

// hasURL reports whether the name is the copy's key, or the canonical form of its URL.
func (s *Subject) hasURL(name string) bool {
	if s.url == "" {
		s.url = Canonical(s.Copy.URL())
	}
	return name == string(s.Copy.Key) || name == string(s.url)
}

func (s *Subject) hasTag(tag string) bool {
	if s.tags == nil {
		s.tags = setOf(TagsOf(s.Copy.Hidden))
	}
	return s.tags[tag]
}
