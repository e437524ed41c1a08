package vmod

import (
	"math"
	"net/netip"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

var conversionFuncs = []program.Func{{
	Signature: "DURATION duration([STRING s], [DURATION fallback], [REAL real], [INT integer])",
	Doc:       "A duration from a string with a unit, or from seconds.",
	Bind: func(c *call) any {
		return convert(c, "duration", c.Duration("fallback"), parseDuration, always(toDuration), "real", "integer")
	},
}, {
	Signature: "BYTES bytes([STRING s], [BYTES fallback], [REAL real], [INT integer])",
	Doc:       "A size from a string that may have a unit, or from a number.",
	Bind: func(c *call) any {
		return convert(c, "bytes", c.Int("fallback"), parseBytes, toBytes, "real", "integer")
	},
}, {
	Signature: "INT integer([STRING s], [INT fallback], [BOOL bool], [BYTES bytes], [DURATION duration], [REAL real], [TIME time])",
	Doc:       "An integer from a string, or from another type with its fraction dropped.",
	Bind: func(c *call) any {
		return convert(c, "integer", c.Int("fallback"), parseInteger, toInteger, "bool", "bytes", "duration", "real", "time")
	},
}, {
	Signature: "REAL real([STRING s], [REAL fallback], [INT integer], [BOOL bool], [BYTES bytes], [DURATION duration], [TIME time])",
	Doc:       "A real number from a string, or from another type.",
	Bind: func(c *call) any {
		same := func(n float64) (float64, bool) { return n, true }
		return convert(c, "real", c.Real("fallback"), parseReal, same, "integer", "bool", "bytes", "duration", "time")
	},
}, {
	Signature: "TIME time([STRING s], [TIME fallback], [REAL real], [INT integer])",
	Doc:       "A time from an HTTP or ISO 8601 date, or from seconds since 1970.",
	Bind: func(c *call) any {
		parse := func(s string) (time.Time, bool) { return parseTime(s, time.Now()) }
		return convert(c, "time", c.Time("fallback"), parse, always(toTime), "real", "integer")
	},
}, {
	Signature: `IP ip(STRING s, [IP fallback], BOOL resolve = true, STRING p = "80")`,
	Doc:       "An address from a string. A name is looked up, unless resolve is false.",
	Bind: func(c *call) any {
		s, resolve, port := c.String("s"), c.Bool("resolve"), c.String("p")
		fallback := orFail(c, "ip", c.IP("fallback"))
		return func(t *task) netip.AddrPort {
			if ip, ok := parseIP(s(t), port(t), resolve(t)); ok {
				return ip
			}
			return fallback(t)
		}
	},
}, {
	Signature: "INT port(IP ip)",
	Doc:       "The port of an address.",
	Bind: func(c *call) any {
		ip := c.IP("ip")
		return func(t *task) int64 { return int64(ip(t).Port()) }
	},
}, {
	Signature: "REAL round(REAL r)",
	Doc:       "The nearest whole number; halves go away from zero.",
	Bind:      func(c *call) any { return mapArg(c.Real("r"), math.Round) },
}, {
	Signature: "INT real2integer(REAL r, INT fallback)",
	Doc:       "The older form of std.integer(real = std.round(r)).",
	Bind: func(c *call) any {
		return castOr(c.Real("r"), c.Int("fallback"), func(n float64) (int64, bool) {
			return int64(math.Round(n)), math.Abs(n) <= program.MaxReal
		})
	},
}, {
	Signature: "TIME real2time(REAL r, TIME fallback)",
	Doc:       "The older form of std.time(real = r).",
	Bind:      func(c *call) any { return castOr(c.Real("r"), c.Time("fallback"), always(toTime)) },
}, {
	Signature: "INT time2integer(TIME t, INT fallback)",
	Doc:       "A time as whole seconds since 1970, rounded.",
	Bind: func(c *call) any {
		return castOr(c.Time("t"), c.Int("fallback"), func(at time.Time) (int64, bool) { return toInteger(math.Round(fromTime(at))) })
	},
}, {
	Signature: "REAL time2real(TIME t, REAL fallback)",
	Doc:       "The older form of std.real(time = t).",
	Bind:      func(c *call) any { return castOr(c.Time("t"), c.Real("fallback"), always(fromTime)) },
}}

// convert binds a function such as std.duration. A call must give exactly one source: the parameter s,
// which goes to parse, or one of the parameters in numbers, which goes to cast.
func convert[T any](c *call, name string, fallback func(*task) T, parse func(string) (T, bool), cast func(float64) (T, bool), numbers ...string) func(*task) T {
	params := append([]string{"s"}, numbers...)
	var given []string
	for _, param := range params {
		if c.Has(param) {
			given = append(given, param)
		}
	}
	if len(given) != 1 {
		c.Refuse("", "std.%s takes exactly one of the arguments %s", name, strings.Join(params, ", "))
	}
	if fallback = orFail(c, name, fallback); given[0] == "s" {
		return castOr(c.String("s"), fallback, parse)
	}
	return castOr(number(c, given[0]), fallback, cast)
}

// number reads an argument as a float64. Its name, such as "duration", is also its type.
func number(c *call, param string) func(*task) float64 {
	switch param {
	case "real":
		return c.Real(param)
	case "duration":
		return mapArg(c.Duration(param), time.Duration.Seconds)
	case "time":
		return mapArg(c.Time(param), fromTime)
	case "bool":
		return mapArg(c.Bool(param), func(b bool) float64 {
			if b {
				return 1
			}
			return 0
		})
	}
	return mapArg(c.Int(param), func(n int64) float64 { return float64(n) })
}

// orFail returns the fallback, or a closure that fails the task if the call has none.
func orFail[T any](c *call, name string, fallback func(*task) T) func(*task) T {
	if c.Has("fallback") {
		return fallback
	}
	return func(t *task) (none T) {
		t.Fail("std.%s cannot convert its argument, and has no fallback", name)
		return none
	}
}

func castOr[A, T any](arg func(*task) A, fallback func(*task) T, cast func(A) (T, bool)) func(*task) T {
	return func(t *task) T {
		if v, ok := cast(arg(t)); ok {
			return v
		}
		return fallback(t)
	}
}

func mapArg[A, T any](arg func(*task) A, f func(A) T) func(*task) T {
	return func(t *task) T { return f(arg(t)) }
}

func always[A, T any](f func(A) T) func(A) (T, bool) {
	return func(a A) (T, bool) { return f(a), true }
}
