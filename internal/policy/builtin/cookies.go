package builtin

import (
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// AnalyticsCookies is the default of ignore-cookies. Scripts in the browser, or a CDN in front,
// set and read these cookies, and they mean nothing to an origin.
//
// A wrong entry logs users out, so a pattern must be as narrow as the vendor's names allow. Cookies
// that origins commonly read do not belong here: those of load balancers (AWSALB), of bot checks
// that run at the origin (datadome), and of consent banners that it renders (CookieConsent, cmplz_*).
var AnalyticsCookies = []string{
	// Google.
	"_ga", "_ga_*", "_gid", "_gat", "_gat_*", "_gali", "_gac_*", "_gcl_*", "_dc_gtm_*", "__utm*", "__gads", "__gpi", "__eoi", "FCNEC", "FCCDCF",
	// Other advertising.
	"_fbp", "_fbc", "_uetsid", "_uetvid", "_uetmsclkid", "_ttp", "_tt_enable_cookie", "ttcsid", "ttcsid_*", "_pin_unauth", "_epik", "_derived_epik",
	"_rdt_uuid", "_scid", "_scid_r", "_sctr", "cto_bundle", "__qca",
	// Hotjar.
	"_hjid", "_hjSession_*", "_hjSessionUser_*", "_hjIncludedIn*", "_hjAbsoluteSessionInProgress", "_hjFirstSeen", "_hjTLDTest",
	"_hjHasCachedUserAttributes", "_hjUserAttributesHash", "_hjDonePolls", "_hjMinimizedPolls", "_hjClosedSurveyInvites",
	// Other analytics.
	"_clck", "_clsk", "_pk_*", "_ym_*", "__hstc", "__hssc", "__hssrc", "hubspotutk", "ajs_anonymous_id", "ajs_user_id", "ajs_group_id",
	"mp_*_mixpanel", "_hp2_*", "_sp_id.*", "_sp_ses.*", "_mkto_trk", "__kla_id", "s_cc", "s_sq", "s_fid", "AMCV_*", "AMCVS_*",
	"sbjs_current*", "sbjs_first*", "sbjs_migrations", "sbjs_session", "sbjs_udata",
	// Consent banners that run in the browser.
	"OptanonConsent", "OptanonAlertBoxClosed", "OTAdditionalConsentString", "eupubconsent-v2", "euconsent-v2", "usprivacy", "didomi_token",
	"cookieyes-consent", "_iub_cs-*", "osano_consentmanager*", "axeptio_cookies", "axeptio_*_vendors", "__cmpconsent*", "consentUUID",
	// The bot checks of Cloudflare, Akamai and Imperva.
	"__cf_bm", "_cfuvid", "cf_clearance", "__cfruid", "__cflb", "_abck", "ak_bmsc", "bm_sv", "bm_sz", "bm_mi", "incap_ses_*", "visid_incap_*", "nlbi_*",
	// Rails names its session after the application, which may begin like any of the above.
	"-_*_session",
}

// LoginCookies is the default of bypass-cookies. These cookies show that a visitor is logged in, has
// a cart, or for another reason sees other pages than an anonymous visitor does. Session cookies that every
// visitor gets are not among them: they would turn the cache off.
var LoginCookies = []string{
	"wordpress_logged_in_*", "wordpress_sec_*", "wp-postpass_*", "comment_author_*", // WordPress
	"wp_woocommerce_session_*", "woocommerce_items_in_cart",
	"SESS*", "SSESS*", // Drupal
	"*UserID",                                   // MediaWiki, after the name of the wiki's database
	"X-Magento-Vary",                            // Magento
	"sw-cache-hash", "sw-states", "sw-currency", // Shopware
	"__prerender_bypass", // the draft mode of Next.js
	// Auth.js, Better Auth, Auth0 and Supabase. The last star covers the numbered chunks of a large token.
	"authjs.session-token*", "next-auth.session-token*", "better-auth.session_token", "appSession*", "sb-*-auth-token*",
	".AspNetCore.Identity.Application*", ".AspNetCore.Cookies*",
	"ghost-members-ssr", "remember_web_*", "remember_user_token", // Ghost, Laravel and Devise
}

const (
	// indexedBytes is how much of the start of a name chooses its bucket in a cookieList.
	indexedBytes = 4
	bucketBits   = 7
)

// cookieList matches the names of cookies against ignore-cookies or bypass-cookies.
//
// An entry is a pattern. With a - before it, it is an exception to the entries that come earlier.
// Every cookie of every request is looked up, so the entries are indexed by their first bytes,
// and a name is compared with only a few of them however long the list is.
type cookieList struct {
	entries []string
	// The numbers below are positions in entries. Those of bucket b are indexed[starts[b]:starts[b+1]].
	indexed []int32
	starts  [1<<bucketBits + 1]int32
	// unindexed are the patterns that have a star in their first bytes, and so fit no one bucket.
	unindexed  []int32
	exceptions []int32

	// spared are names that never match.
	spared []string
	// anyPrefix makes a name match with __Secure- or __Host- before it too.
	anyPrefix bool
}

// newIgnoreList returns the cookies to keep from the origin. Those that are part of the key must reach it.
func newIgnoreList(entries, keyCookies []string) *cookieList {
	l := newCookieList(entries)
	l.spared = keyCookies
	return l
}

// newBypassList returns the cookies that skip the cache. An operator who puts one of the
// defaults in the key, such as X-Magento-Vary, wants a copy for each of its values instead.
func newBypassList(entries, keyCookies []string) *cookieList {
	l := newCookieList(entries)
	l.anyPrefix = true
	for _, name := range keyCookies {
		if globs(LoginCookies).match(name) {
			l.spared = append(l.spared, name)
		}
	}
	return l
}

func newCookieList(entries []string) *cookieList {
	l := &cookieList{entries: entries}
	var buckets [1 << bucketBits][]int32
	for i, entry := range entries {
		switch {
		case strings.HasPrefix(entry, "-"):
			l.exceptions = append(l.exceptions, int32(i))
		case strings.Contains(entry[:min(len(entry), indexedBytes)], "*"):
			l.unindexed = append(l.unindexed, int32(i))
		default:
			b := bucketOf(entry)
			buckets[b] = append(buckets[b], int32(i))
		}
	}
	for b, positions := range buckets {
		l.indexed = append(l.indexed, positions...)
		l.starts[b+1] = int32(len(l.indexed))
	}
	return l
}

func bucketOf(name string) uint32 {
	var start uint32
	for i := range min(len(name), indexedBytes) {
		start = start<<8 | uint32(name[i])
	}
	return start * 0x9e3779b1 >> (32 - bucketBits) // Fibonacci hashing
}

func (l *cookieList) match(name string) bool {
	found := l.has(name)
	if !found && l.anyPrefix {
		// Applications add these prefixes to their cookies when they are served over HTTPS.
		if bare, cut := strings.CutPrefix(name, "__Secure-"); cut {
			found = l.has(bare)
		} else if bare, cut := strings.CutPrefix(name, "__Host-"); cut {
			found = l.has(bare)
		}
	}
	return found && !slices.Contains(l.spared, name)
}

func (l *cookieList) has(name string) bool {
	b := bucketOf(name)
	return l.hasAmong(l.indexed[l.starts[b]:l.starts[b+1]], name) || l.hasAmong(l.unindexed, name)
}

func (l *cookieList) hasAmong(positions []int32, name string) bool {
	for _, i := range positions {
		if matchGlob(l.entries[i], name) && !l.exceptedAfter(i, name) {
			return true
		}
	}
	return false
}

func (l *cookieList) exceptedAfter(position int32, name string) bool {
	for _, i := range l.exceptions {
		if i > position && matchGlob(l.entries[i][1:], name) {
			return true
		}
	}
	return false
}

// matchCookie reports whether any cookie in the value of a Cookie field matches.
func (l *cookieList) matchCookie(cookies string) bool {
	for cookie := range strings.SplitSeq(cookies, ";") {
		if name := object.CookieName(cookie); name != "" && l.match(name) {
			return true
		}
	}
	return false
}

// appendOtherCookies appends a Cookie line less the cookies that match, or nothing if none is left.
func (l *cookieList) appendOtherCookies(dst []byte, line object.Header, cookies string) []byte {
	if cookies != "" && !l.matchCookie(cookies) {
		return append(dst, line...)
	}
	start, before := len(dst), "Cookie: "
	for cookie := range strings.SplitSeq(cookies, ";") {
		if cookie = object.Trim(cookie); cookie != "" && !l.match(object.CookieName(cookie)) {
			dst, before = append(append(dst, before...), cookie...), "; "
		}
	}
	if len(dst) > start {
		dst = append(dst, "\r\n"...)
	}
	return dst
}
