package policy

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// AnalyticsCookies are set and read by scripts in the browser, and mean nothing to an origin.
var AnalyticsCookies = []string{
	"_ga", "_ga_*", "_gid", "_gat*", "_gac_*", "_gcl_*", "__utm*", "__gads", "__gpi", // Google
	"_fbp", "_fbc", "_clck", "_clsk", "_uetsid", "_uetvid", "_ttp", "_pin_unauth",
	"_hj*", "_pk_*", "_ym_*", "__hstc", "__hssc", "__hssrc", "hubspotutk", "ajs_*", "mp_*_mixpanel",
}

// LoginCookies show that a visitor is logged in, or has a cart. Session cookies
// that every visitor gets are not among them: they would turn the cache off.
var LoginCookies = []string{
	"wordpress_logged_in_*", "wordpress_sec_*", "wp-postpass_*", "comment_author_*", // WordPress
	"wp_woocommerce_session_*", "woocommerce_items_in_cart",
	"SESS*", "SSESS*", // Drupal
	"ghost-members-ssr", "remember_web_*", "remember_user_token", ".AspNetCore.Identity.Application",
}

// matchCookie reports whether any cookie in the value of a Cookie field matches.
func (g globs) matchCookie(cookies string) bool {
	for cookie := range strings.SplitSeq(cookies, ";") {
		if name := object.CookieName(cookie); name != "" && g.match(name) {
			return true
		}
	}
	return false
}

// appendOtherCookies appends a Cookie line less the cookies that match, or nothing if none is left.
func (g globs) appendOtherCookies(dst []byte, line object.Header, cookies string) []byte {
	if cookies != "" && !g.matchCookie(cookies) {
		return append(dst, line...)
	}
	start, before := len(dst), "Cookie: "
	for cookie := range strings.SplitSeq(cookies, ";") {
		if cookie = object.Trim(cookie); cookie != "" && !g.match(object.CookieName(cookie)) {
			dst, before = append(append(dst, before...), cookie...), "; "
		}
	}
	if len(dst) > start {
		dst = append(dst, "\r\n"...)
	}
	return dst
}
