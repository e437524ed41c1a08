package vmod

import (
	"context"
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/backend"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

const (
	maxBytes      = 1<<53 - 1
	lookupTimeout = 3 * time.Second
)

func cutDigits(s string) (digits, rest string) {
	n := 0
	for n < len(s) && '0' <= s[n] && s[n] <= '9' {
		n++
	}
	return s[:n], s[n:]
}

// cutNumber reads a number and the blanks around it. It has no plus sign and no
// exponent. Decimals beyond the third are dropped, or refused if strict is set.
func cutNumber(s string, strict bool) (n float64, rest string, ok bool) {
	s, negative := strings.CutPrefix(object.Trim(s), "-")
	whole, rest := cutDigits(s)
	if whole != "" {
		rest = object.Trim(rest)
	}
	rest, pointed := strings.CutPrefix(rest, ".")
	var fraction string
	if pointed {
		fraction, rest = cutDigits(rest)
	}
	if whole == "" && (strict || fraction == "") || len(whole) > 15 || strict && pointed && (fraction == "" || len(fraction) > 3) {
		return 0, "", false
	}
	for i := range len(whole) {
		n = n*10 + float64(whole[i]-'0')
	}
	if pointed && n > program.MaxReal {
		return 0, "", false
	}
	thousandths := 0
	for i := range 3 {
		if thousandths *= 10; i < len(fraction) {
			thousandths += int(fraction[i] - '0')
		}
	}
	if n += float64(thousandths) / 1000; negative {
		n = -n
	}
	return n, object.Trim(rest), true
}

func parseNumber(s string) (float64, bool) {
	n, rest, ok := cutNumber(s, false)
	return n, ok && rest == ""
}

func parseInteger(s string) (int64, bool) {
	n, ok := parseNumber(s)
	return int64(n), ok && n == math.Trunc(n)
}

func parseReal(s string) (float64, bool) {
	n, ok := parseNumber(s)
	return n, ok && math.Abs(n) <= program.MaxReal
}

func parseDuration(s string) (time.Duration, bool) {
	n, unit, ok := cutNumber(s, false)
	length, known := program.DurationUnits[unit]
	return toDuration(n * length.Seconds()), ok && known
}

func parseBytes(s string) (int64, bool) {
	n, unit, ok := cutNumber(s, true)
	power := 0
	if unit != "" {
		if power = strings.IndexByte("bkmgtp", object.Lower(unit[0])); len(unit) > 1 && (power == 0 || !object.Is(unit[1:], "b")) {
			return 0, false
		}
	}
	if !ok || n < 0 || power < 0 || power == 0 && n != math.Trunc(n) {
		return 0, false
	}
	return toBytes(math.Ldexp(n, 10*power))
}

// parseTime reads an HTTP date, an ISO 8601 one without a zone, or positive seconds since 1970.
func parseTime(s string, now time.Time) (time.Time, bool) {
	if n, ok := parseNumber(s); ok {
		return toTime(n), n > 0
	}
	const iso = "2006-01-02T15:04:05"
	s = object.Trim(s)
	at, ok := freshness.ParseDate(s, now)
	if ok {
		ok = strings.HasPrefix(s, at.Weekday().String()[:3])
	} else if len(s) == len(iso) {
		var err error
		at, err = time.Parse(iso, s)
		ok = err == nil
	}
	// To Varnish the first second of 1970 means failure.
	return at, ok && at.Year() >= 1899 && at.Unix() != 0
}

// parseIP reads an address that may have a port. If resolve is set, either may be a name.
func parseIP(s, port string, resolve bool) (netip.AddrPort, bool) {
	host, port := backend.SplitAddress(s, port)
	if host == "" {
		return netip.AddrPort{}, false
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		n, err := net.LookupPort("tcp", strings.Clone(port))
		if number = uint64(n); !resolve || err != nil {
			return netip.AddrPort{}, false
		}
	}
	addr, err := netip.ParseAddr(host)
	if err != nil && resolve {
		ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
		defer cancel()
		if found, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", strings.Clone(host)); len(found) > 0 {
			addr = found[0].Unmap()
		}
	}
	return netip.AddrPortFrom(addr.WithZone(""), uint16(number)), addr.IsValid()
}

// toDuration saturates at about ±292 years.
func toDuration(seconds float64) time.Duration {
	switch nanos := math.Round(seconds * 1e9); {
	case nanos >= math.MaxInt64:
		return math.MaxInt64
	case nanos > -math.MaxInt64:
		return time.Duration(nanos)
	}
	return -math.MaxInt64
}

func toTime(seconds float64) time.Time {
	whole, fraction := math.Modf(min(max(seconds, -program.MaxInt), program.MaxInt))
	return time.Unix(int64(whole), int64(math.Round(fraction*1e6))*1e3)
}

func fromTime(at time.Time) float64 { return float64(at.Unix()) + float64(at.Nanosecond())/1e9 }

func toInteger(n float64) (int64, bool) { return int64(n), math.Abs(math.Trunc(n)) <= program.MaxInt }

func toBytes(n float64) (int64, bool) { return int64(n), n >= 0 && math.Trunc(n) <= maxBytes }
