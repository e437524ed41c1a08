package purge

import (
	"github.com/cespare/xxhash/v2"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Variant stands for an object.Variant in a rule. It has hashes, because a variant
// can hold a user's cookie, and rules are logged and shown.
type Variant struct{ Scope, Vary, Selector uint64 }

// VariantOf returns the hashes of a variant.
func VariantOf(v *object.Variant) Variant {
	return Variant{xxhash.Sum64String(v.Scope), xxhash.Sum64String(v.Vary), xxhash.Sum64String(v.Selector)}
}

// Retirement returns the rule for pages that the origin has made private or has withdrawn.
//
// It is narrower than a purge of the keys. It matches one variant, and only the successful responses that
// could be served again. So the markers and the error pages that have taken their place stay.
func Retirement(variant Variant, keys ...string) (Rule, error) {
	r, err := named(KindURL, "URL", keys)
	r.Retired = &variant
	return r, err
}

// Retirable reports whether a copy is of the kind that a retirement removes.
func Retirable(c *object.Copy) bool {
	return c.Kind == object.Content && c.Status < 300 && !c.Life.OnlyValidator()
}

// retires reports whether a request that selects the variant may also select the copy.
// If the two vary on different fields, only that request could tell, so it is taken to.
func (v *Variant) retires(c *object.Copy) bool {
	other := VariantOf(&c.Variant)
	return Retirable(c) && v.Scope == other.Scope && (v.Vary != other.Vary || v.Selector == other.Selector)
}
