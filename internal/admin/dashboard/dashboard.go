// Package dashboard serves the page at / on the admin address. The files in assets
// go out as they are written. They hold nothing of the cluster, so anybody may have
// them: the page asks the same API as the commands do, under the same rules.
package dashboard

import (
	"embed"
	"net/http"

	"github.com/coldframe-cache/coldframe/internal/admin"
)

//go:embed assets
var assets embed.FS

// securityPolicy allows the page its own files and its own node. With no trusted
// types, the browser refuses to make markup out of a string, whoever wrote that.
const securityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Mount adds the routes.
func Mount(routes *http.ServeMux) {
	routes.Handle("GET /{$}", file("index.html"))
	entries, _ := assets.ReadDir("assets") // embedded, so it is there
	for _, entry := range entries {
		routes.Handle("GET /assets/"+entry.Name(), file(entry.Name()))
	}
}

func file(name string) http.Handler {
	return admin.Open(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", securityPolicy)
		h.Set("Cache-Control", "no-cache") // an upgrade must not leave a browser with files of two versions
		http.ServeFileFS(w, r, assets, "assets/"+name)
	}))
}
