package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// A parser's error says what is wanted. Its caller adds the setting's name and the value.

func text(s string) (string, error) { return s, nil }

func parseBool(s string) (bool, error) {
	on, err := strconv.ParseBool(s)
	if err != nil {
		return false, errors.New("must be true or false")
	}
	return on, nil
}

// parseNegated is for a boolean setting whose field has the opposite meaning.
func parseNegated(s string) (bool, error) {
	on, err := parseBool(s)
	return !on, err
}

var (
	quantity = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([a-zA-Z]*)$`)
	days     = regexp.MustCompile(`^(\d+(?:\.\d+)?)d(.*)$`)
	hostName = regexp.MustCompile(`^[a-zA-Z0-9_]([a-zA-Z0-9_.-]*[a-zA-Z0-9_.])?$`)
	visible  = regexp.MustCompile(`^[!-~]+$`)

	// A bare letter is binary, as in Varnish and nginx.
	sizeUnits = map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40,
		"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}
)

func parseSize(s string) (int64, error) {
	if m := quantity.FindStringSubmatch(s); m != nil {
		n, _ := strconv.ParseFloat(m[1], 64) // an overflow gives +Inf, which fails below
		if size := n * sizeUnits[strings.ToLower(m[2])]; size >= 1 && size < 1<<60 {
			return int64(size), nil
		}
	}
	return 0, errors.New("want a size above zero, such as 256MiB or 2GiB")
}

func parseMemory(s string) (int64, error) {
	size, err := parseSize(s)
	if err == nil && size < minMemory {
		return 0, fmt.Errorf("that is %d bytes, and it must be 1MiB or more; is the unit missing?", size)
	}
	return size, err
}

// parseDuration is time.ParseDuration with days.
func parseDuration(s string) (time.Duration, error) {
	if m := days.FindStringSubmatch(s); m != nil {
		n, _ := strconv.ParseFloat(m[1], 64) // an overflow gives +Inf, which fails below
		s = strconv.FormatFloat(n*24, 'f', -1, 64) + "h" + m[2]
	}
	d, err := time.ParseDuration(s)
	switch {
	case err != nil:
		return 0, errors.New("want a time with its unit, such as 500ms, 90s, 5m, 24h or 7d")
	case d < 0:
		return 0, errors.New("a time cannot be negative")
	}
	return min(d, object.MaxSpan), nil
}

func parseTimeout(s string) (time.Duration, error) {
	d, err := parseDuration(s)
	if err == nil && d < time.Millisecond {
		return 0, errors.New("want a time of 1ms or more")
	}
	return d, err
}

func parseForced(s string) (*time.Duration, error) {
	if object.IsAny(s, "off", "false", "no") {
		return nil, nil //nolint:nilnil // nil is the value that forces nothing
	}
	d, err := parseDuration(s)
	return &d, err
}

func parseForcedTTL(s string) (*time.Duration, error) {
	d, err := parseForced(s)
	if err == nil && d != nil && *d == 0 {
		return nil, errors.New("that could mean two things: write off to leave the ttl to the origin, or pass: true to store nothing")
	}
	return d, err
}

func parseCount(s string) (int, error) {
	n, err := strconv.ParseInt(s, 10, 32)
	if err != nil || n < 1 {
		return 0, errors.New("want a whole number above zero")
	}
	return int(n), nil
}

func parseLevel(s string) (level slog.Level, err error) {
	if level.UnmarshalText([]byte(s)) != nil {
		return 0, errors.New("want debug, info, warn or error")
	}
	return level, nil
}

func parseName(s string) (string, error) {
	if !visible.MatchString(s) || len(s) > 128 {
		return "", errors.New("want up to 128 ASCII characters and no space")
	}
	return s, nil
}

func parsePath(s string) (string, error) {
	if !strings.HasPrefix(s, "/") || !visible.MatchString(s) {
		return "", errors.New("want a path that begins with / and has no space")
	}
	return s, nil
}

func parseHost(s string) (string, error) {
	if !httpguts.ValidHostHeader(s) {
		return "", errors.New("want a host name")
	}
	return s, nil
}

func parseCookie(s string) (string, error) {
	if !visible.MatchString(s) || strings.ContainsAny(s, "=;") {
		return "", fmt.Errorf("%q is not a cookie's name; put commas between names", s)
	}
	return s, nil
}

func parseField(s string) (string, error) {
	switch {
	case !httpguts.ValidHeaderFieldName(s) || strings.Contains(s, "*"):
		return "", fmt.Errorf("%.80q is not a field's name; put commas between names, and no colon or *", s)
	case object.Is(s, "Host"):
		return "", errors.New("the host is always in the key, and origin-host sets the one that the origin gets")
	case object.HopByHop(s), object.IsAny(s, "Content-Length", "Content-Encoding", "Content-Range", "Expect", "CDN-Loop"):
		return "", fmt.Errorf("%s says how a message travels, which is the cache's to decide", s)
	}
	return s, nil
}

func parseIgnoredField(s string) (string, error) {
	if object.Is(s, "Content-Type") {
		return "", errors.New("the cache needs Content-Type; response-headers can change what clients get")
	}
	return parseField(s)
}

func parseKeyField(s string) (string, error) {
	if object.IsConditional(s) {
		return "", fmt.Errorf("%s asks for a part of a copy, and a shared fetch leaves it out", s)
	}
	return parseField(s)
}

func parseCredentialField(s string) (string, error) {
	if object.Is(s, "Cookie") {
		return "", errors.New("cookies count as credentials already; to make one skip the cache, name it in bypass-cookies")
	}
	return parseKeyField(s)
}

func parseKeyCookie(s string) (string, error) {
	if strings.Contains(s, "*") {
		return "", errors.New("name each cookie in full")
	}
	return parseCookie(s)
}

func parseParameter(s string) (string, error) {
	name, err := url.PathUnescape(s)
	if err != nil || strings.ContainsAny(s, "=&? ") {
		return "", fmt.Errorf("%.80q is not a parameter's name; put commas between names, and no ?, = or &", s)
	}
	return name, nil
}

func parseIP(s string) (netip.Addr, error) {
	ip, err := netip.ParseAddr(s)
	if err != nil || ip.IsUnspecified() {
		return netip.Addr{}, errors.New("want one IP address of this node, with no port")
	}
	return ip.Unmap(), nil
}

func parseNetwork(s string) (netip.Prefix, error) {
	if ip, err := netip.ParseAddr(s); err == nil {
		return ip.Unmap().Prefix(ip.Unmap().BitLen())
	}
	network, err := netip.ParsePrefix(s)
	if err != nil {
		return network, fmt.Errorf("%q is not an IP address or a network such as 10.0.0.0/8", s)
	}
	// Clients' IPv4 addresses are never compared in their ::ffff: form, so convert a network that has it.
	if network = network.Masked(); network.Addr().Is4In6() {
		return network.Addr().Unmap().Prefix(network.Bits() - 96)
	}
	return network, nil
}

func isHost(s string) bool {
	_, err := netip.ParseAddr(s)
	return err == nil || hostName.MatchString(s)
}

func splitAddress(s string) (host string, port uint16, err error) {
	host, digits, err := net.SplitHostPort(s)
	if err != nil || host != "" && !isHost(host) {
		return "", 0, errors.New("want host:port or :port")
	}
	n, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return "", 0, errors.New("want a port from 0 to 65535")
	}
	return host, uint16(n), nil
}

func parseListen(s string) (string, error) {
	_, _, err := splitAddress(s)
	return s, err
}

// parseBind resolves a name at once: given one, memberlist would bind every interface.
func parseBind(s string) (netip.AddrPort, error) {
	host, port, err := splitAddress(s)
	if err != nil || host == "" {
		return netip.AddrPortFrom(netip.IPv4Unspecified(), port), err
	}
	address, err := net.ResolveTCPAddr("tcp", s)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return netip.AddrPortFrom(address.AddrPort().Addr().Unmap(), port), nil
}

func parseSeed(s string) (string, error) {
	if host, port, err := splitAddress(s); (err != nil || host == "" || port == 0) && !isHost(strings.Trim(s, "[]")) {
		return "", fmt.Errorf("%q is not a host or host:port", s)
	}
	return s, nil
}

func parseOrigin(s string) (*url.URL, error) {
	if !strings.Contains(s, "://") {
		switch host := strings.TrimRight(s, "/"); {
		case strings.Trim(host, "0123456789") == "", host[0] == '-':
			return nil, errors.New("want a URL such as http://127.0.0.1:3000")
		case strings.HasSuffix(host, ":443"):
			return nil, errors.New("with no scheme it would be plain http, on the port of https; begin it with https:// or http://")
		}
		s = "http://" + s
	}
	u, err := url.Parse(s)
	if err != nil {
		return nil, fmt.Errorf("not a URL: %w", errors.Unwrap(err))
	}
	port, err := strconv.ParseUint(u.Port(), 10, 16)
	switch {
	case u.Scheme != "http" && u.Scheme != "https":
		return nil, errors.New("the scheme must be http or https")
	case !isHost(u.Hostname()) || strings.HasSuffix(u.Host, ":"):
		return nil, errors.New("the URL has no valid host")
	case u.Port() != "" && (err != nil || port == 0):
		return nil, errors.New("want a port from 1 to 65535")
	case u.User != nil:
		return nil, errors.New("the URL cannot have a user or a password")
	case strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "":
		return nil, errors.New("the URL cannot have a path or a query: targets reach the origin unchanged")
	}
	return &url.URL{Scheme: u.Scheme, Host: u.Host}, nil
}
