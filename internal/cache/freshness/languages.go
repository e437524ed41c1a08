package freshness

import (
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// fullWeight is the weight of a language that has none, in thousandths.
const fullWeight = 1000

// language is one member of Accept-Language.
type language struct {
	text string
	// weight is in thousandths.
	weight int
}

// appendLanguages appends Accept-Language in normal form: in lower case, without white
// space, and by falling weight. Languages of equal weight keep the client's order,
// because an origin answers in the first of them that it has.
func appendLanguages(dst []byte, h object.Header) []byte {
	languages := make([]language, 0, 16)
	allValid := true
	for value := range h.Values("Accept-Language") {
		for text := range members(value) {
			weight, valid := weightOf(text)
			languages, allValid = append(languages, language{text, weight}), allValid && valid
		}
	}
	// Origins differ in what they make of an invalid weight, so such a list is not reordered.
	if allValid {
		slices.SortStableFunc(languages, func(a, b language) int { return b.weight - a.weight })
	}
	for _, l := range languages {
		tag, parameter, weighted := strings.Cut(l.text, ";")
		if dst = object.AppendLower(dst, object.Trim(tag)); weighted {
			dst = object.AppendLower(append(dst, ';'), object.Trim(parameter))
		}
		dst = append(dst, ',')
	}
	return dst
}

// weightOf returns the weight of a member of Accept-Language, in thousandths (RFC 9110, 12.4.2).
func weightOf(member string) (weight int, valid bool) {
	_, parameter, weighted := strings.Cut(member, ";")
	if !weighted {
		return fullWeight, true
	}
	if parameter = object.Trim(parameter); !object.HasPrefix(parameter, "q=") {
		return 0, false
	}
	whole, fraction, _ := strings.Cut(parameter[len("q="):], ".")
	if whole != "0" && whole != "1" || len(fraction) > 3 {
		return 0, false
	}
	thousandths, valid := parseDigits(whole + fraction + "000"[len(fraction):])
	return int(thousandths), valid && thousandths <= fullWeight
}
