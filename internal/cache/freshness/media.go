package freshness

import (
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// mediaType returns the response's Content-Type in lower case, without parameters.
// If there are several it returns the last, as browsers use that one.
func mediaType(h object.Header) string {
	var last string
	for value := range h.Values("Content-Type") {
		last = value
	}
	t, _, _ := strings.Cut(last, ";")
	return strings.ToLower(object.Trim(t))
}

var (
	scriptAndFontTypes = []string{
		"text/css", "text/javascript", "application/javascript", "application/x-javascript", "application/ecmascript",
		"application/wasm", "application/vnd.ms-fontobject",
	}
	binaryTypes = []string{
		"application/octet-stream", "binary/octet-stream", "application/ogg", "application/zip", "application/gzip", "application/x-gzip",
		"application/x-tar", "application/x-bzip2", "application/x-xz", "application/zstd", "application/x-7z-compressed",
		"application/vnd.rar", "application/x-rar-compressed", "application/java-archive", "application/x-iso9660-image",
		"application/vnd.android.package-archive", "application/vnd.debian.binary-package", "application/x-apple-diskimage",
	}
)

// isAsset reports whether the media type is that of a style, a script, a font or an image.
func isAsset(t string) bool {
	return slices.Contains(scriptAndFontTypes, t) || hasAnyPrefix(t, "image/", "font/", "application/font-", "application/x-font-")
}

// isStatic reports whether the media type is that of an asset, audio, video, an archive or a binary.
func isStatic(t string) bool {
	return isAsset(t) || hasAnyPrefix(t, "audio/", "video/") || slices.Contains(binaryTypes, t)
}

// isHTML reports whether the response is a page for a browser.
func isHTML(h object.Header) bool {
	t := mediaType(h)
	return t == "text/html" || t == "application/xhtml+xml"
}

func hasAnyPrefix(s string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(s, prefix) })
}
