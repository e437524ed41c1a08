package freshness

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxUpdated is the limit of an origin's head.
const maxUpdated = 256 << 10

// HasValidator reports whether a response can be the subject of a conditional fetch.
func HasValidator(h object.Header) bool { return h.Get("ETag") != "" || h.Get("Last-Modified") != "" }

// Validators returns the fields that make a fetch conditional on the copy, if there can be any.
func Validators(c *object.Copy) object.Header {
	var fields object.Header
	// Origins answer 304 only where they would answer 2xx, so it could not be about this copy.
	// And a head that 304s have grown past the limit, by adding tags, has to start afresh.
	if c.Status/100 != 2 || len(c.Header)+len(c.Hidden) > maxUpdated {
		return fields
	}
	if etag := c.Header.Get("ETag"); etag != "" {
		fields += object.Field("If-None-Match", etag)
	}
	if modified := c.Header.Get("Last-Modified"); modified != "" {
		fields += object.Field("If-Modified-Since", modified)
	}
	return fields
}

// Validates reports whether a 304 with the header is about the copy, and not some other version.
func Validates(c *object.Copy, notModified object.Header) bool {
	stored, given := c.Header.Get("ETag"), notModified.Get("ETag")
	return stored == "" || given == "" || weakMatch(stored, given)
}

// Update returns the copy's header, hidden fields included, as a 304 leaves it (RFC 9111, 3.2).
func Update(c *object.Copy, notModified object.Header) object.Header {
	// These describe the stored bytes, which have not changed. A server that
	// compresses also weakens the ETag of its 200, and not that of its 304.
	updates := notModified.Without("Content-Encoding", "Content-Range")
	if c.Header.Has("ETag") {
		updates = updates.Without("ETag")
	}
	updated := updates.Names()
	kept := (c.Header + c.Hidden).Drop(func(name string) bool {
		// Vary only grows: a filter that added to that of the 200 may not have run for the 304.
		// The old Date goes in any case, or Expires would count from it again.
		return updated.Has(name) && !object.Is(name, "Vary") || object.Is(name, "Date")
	})
	var varies object.Names
	varies.AddAll(kept.List("Vary"))
	var added []string
	for name := range notModified.List("Vary") {
		if varies.Add(name) {
			added = append(added, name)
		}
	}
	if added != nil {
		kept += object.Field("Vary", strings.Join(added, ", "))
	}
	return kept + updates.Without("Vary")
}

// StrongValidator returns the ETag if it is strong, and so covers every byte, or else "".
func StrongValidator(h object.Header) string {
	if etag := h.Get("ETag"); strings.HasPrefix(etag, `"`) {
		return etag
	}
	return ""
}

func weakMatch(a, b string) bool {
	return strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/")
}
