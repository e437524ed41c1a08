package program

import (
	"fmt"
	"math"
	"time"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// saturate converts to an integer within ±MaxInt64, so that it can be negated. Durations thus stop at 292 years, and do not wrap.
func saturate(x float64) int64 {
	switch {
	case x >= math.MaxInt64:
		return math.MaxInt64
	case x <= -math.MaxInt64:
		return -math.MaxInt64
	case math.IsNaN(x):
		return 0
	}
	return int64(x)
}

func addDurations(a, b time.Duration) time.Duration {
	if sum := a + b; (sum > a) == (b > 0) && sum != math.MinInt64 {
		return sum
	}
	return time.Duration(saturate(float64(a) + float64(b)))
}

func toReal(v value) value {
	if v.typ == typeReal {
		return v
	}
	return mapped(typeReal, v, func(n int64) float64 { return float64(n) })
}

func isNumber(typ Type) bool { return typ == typeInt || typ == typeReal }

func isAddable(typ Type) bool {
	return isNumber(typ) || typ == typeBytes || typ == typeDuration || typ == typeTime
}

// add returns a + b or a - b, if their types have such a sum.
func add(a, b value, subtract bool) (value, bool) {
	sign := int64(1)
	if subtract {
		sign = -1
	}
	switch {
	case a.typ == b.typ && (a.typ == typeInt || a.typ == typeBytes):
		return combined(a.typ, a, b, func(x, y int64) int64 { return x + sign*y }), true
	case isNumber(a.typ) && isNumber(b.typ):
		return combined(typeReal, toReal(a), toReal(b), func(x, y float64) float64 { return x + float64(sign)*y }), true
	case a.typ == typeDuration && b.typ == typeDuration:
		return combined(a.typ, a, b, func(x, y time.Duration) time.Duration { return addDurations(x, time.Duration(sign)*y) }), true
	case a.typ == typeTime && b.typ == typeDuration:
		return combined(a.typ, a, b, func(x time.Time, y time.Duration) time.Time { return x.Add(time.Duration(sign) * y) }), true
	case a.typ == typeTime && b.typ == typeTime && subtract:
		return combined(typeDuration, a, b, time.Time.Sub), true
	}
	return value{}, false
}

// multiply is *, / and %. The result has the type of a.
func multiply(a value, op syntax.Token, b value) value {
	operator := op.Text[0]
	if a.typ == typeInt && b.typ == typeInt {
		return multiplyInts(a, op, b)
	}
	if operator == '%' || !isNumber(b.typ) || a.typ != typeReal && a.typ != typeDuration && a.typ != typeBytes {
		refuseOperands(a, op, b)
	}
	scale := func(x, y float64) float64 { return x * y }
	if operator == '/' {
		scale = func(x, y float64) float64 { return x / y }
	}
	switch b = toReal(b); a.typ {
	case typeDuration:
		return combined(a.typ, a, b, func(d time.Duration, y float64) time.Duration {
			return time.Duration(saturate(math.Round(scale(float64(d), y))))
		})
	case typeBytes:
		return combined(a.typ, a, b, func(n int64, y float64) int64 { return saturate(scale(float64(n), y)) })
	default:
		return combined(a.typ, a, b, scale)
	}
}

func multiplyInts(a value, op syntax.Token, b value) value {
	if op.Text[0] == '*' {
		return combined(typeInt, a, b, func(x, y int64) int64 { return x * y })
	}
	left, right, remainder := closure[int64](a), closure[int64](b), op.Is("%")
	if b.constant && right(nil) == 0 {
		op.Refuse("division by zero", "divide by something else")
	}
	return derived(typeInt, func(t *Task) int64 {
		x, y := left(t), right(t)
		if y == 0 {
			t.Fail("division by zero")
		}
		if remainder {
			return x % y
		}
		return x / y
	}, a, b)
}

func refuseOperands(a value, op syntax.Token, b value) {
	hint := "convert one side with std.integer, std.real or std.duration"
	switch {
	case isNumber(a.typ) && b.typ == typeDuration:
		hint = "the duration comes first, as in 1s * 10"
	case (a.typ == typeDuration || a.typ == typeTime) && isNumber(b.typ):
		hint = conversionHints[typeDuration]
	}
	op.Refuse(fmt.Sprintf("%s %s %s is not possible", a.typ, op.Text, b.typ), hint)
}
