package object

import (
	"net/http"
	"strings"
	"time"
)

// DateField returns a Date field for the time.
func DateField(wall time.Time) Header { return Field("Date", wall.UTC().Format(http.TimeFormat)) }

// CookieName returns the name in one pair of a Cookie field, or in the value of a Set-Cookie.
func CookieName(cookie string) string {
	name, _, _ := strings.Cut(cookie, "=")
	return Trim(name)
}
