package txn

import (
	"cmp"
	"math/big"
	"strconv"
	"strings"
)

const (
	// MaxDigits bounds a decimal that is written out in shortest form.
	MaxDigits = 78
	// MaxNumberBytes bounds a value that is taken for a number, padding included.
	MaxNumberBytes = 256
)

// A Decimal is an exact number in shortest form: no exponent, no padding zero,
// and no minus before zero. The empty Decimal means none.
type Decimal string

// ParseDecimal reads a number in JSON's grammar. An error is an *Error.
func ParseDecimal(text string) (Decimal, error) {
	d, err := parseDecimal(text)
	return d, err.orNil()
}

func parseDecimal(text string) (Decimal, *Error) {
	if !isNumeral(text) {
		return "", invalid("%.40q is not a decimal number such as -12.5", text)
	}
	d, ok := shortenNumeral(text)
	if !ok {
		return "", invalid("the number has more than %d digits when written out", MaxDigits)
	}
	return d, nil
}

// Number reads the bytes of a value as add and rules do. What is no number gives 0.
func Number(text string) (_ Decimal, isNumber bool) {
	if len(text) <= MaxNumberBytes && isNumeral(text) {
		if d, ok := shortenNumeral(text); ok {
			return d, true
		}
	}
	return "0", false
}

func isNumeral(text string) bool { return text != "" && numberLength(text) == len(text) }

func shortenNumeral(text string) (Decimal, bool) {
	// Nearly every number is in shortest form already.
	if len(text) <= MaxDigits && text != "-0" && !hasExponentOrPadding(text) {
		return Decimal(text), true
	}
	text, negative := strings.CutPrefix(text, "-")
	var exponent int64
	if i := strings.IndexAny(text, "eE"); i >= 0 {
		exponent, _ = strconv.ParseInt(text[i+1:], 10, 32) // It saturates, which is as much too long.
		text = text[:i]
	}
	whole, fraction, _ := strings.Cut(text, ".")
	return shorten(negative, whole+fraction, exponent-int64(len(fraction)))
}

func hasExponentOrPadding(numeral string) bool {
	fractional := false
	for i := range len(numeral) {
		if numeral[i] > '9' {
			return true
		}
		fractional = fractional || numeral[i] == '.'
	}
	return fractional && numeral[len(numeral)-1] == '0'
}

// shorten writes digits × 10^exponent, unless that takes too many digits.
func shorten(negative bool, digits string, exponent int64) (Decimal, bool) {
	digits = strings.TrimLeft(digits, "0")
	significant := strings.TrimRight(digits, "0")
	if significant == "" {
		return "0", true
	}
	point := int64(len(digits)) + exponent
	if max(point, 1)+max(int64(len(significant))-point, 0) > MaxDigits {
		return "", false
	}
	var text string
	switch p := int(point); {
	case p <= 0:
		text = "0." + strings.Repeat("0", -p) + significant
	case p < len(significant):
		text = significant[:p] + "." + significant[p:]
	default:
		text = significant + strings.Repeat("0", p-len(significant))
	}
	if negative {
		text = "-" + text
	}
	return Decimal(text), true
}

func (d Decimal) shortest() bool {
	parsed, err := parseDecimal(string(d))
	return err == nil && parsed == d
}

// Plus is the exact sum, unless that has more than MaxDigits.
func (d Decimal) Plus(o Decimal) (Decimal, bool) {
	if d == "0" {
		return o, true
	}
	if x, y, places, fit := alignSmall(d, o); fit {
		return smallDecimal(x+y, places), true
	}
	x, y, places := Align(d, o)
	digits, negative := strings.CutPrefix(x.Add(x, y).String(), "-")
	return shorten(negative, digits, -int64(places))
}

// alignSmall is Align for numbers whose sum fits an int64, as those of money do.
func alignSmall(a, b Decimal) (x, y int64, places int, fit bool) {
	x, wholeX, placesX := a.small()
	y, wholeY, placesY := b.small()
	if places = max(placesX, placesY); max(wholeX, wholeY)+places > maxInt64Digits {
		return 0, 0, 0, false
	}
	for range places - placesX {
		x *= 10
	}
	for range places - placesY {
		y *= 10
	}
	return x, y, places, true
}

// small gives the digits as one integer, which means nothing if there are too many, and how many are on each side of the point.
func (d Decimal) small() (n int64, whole, places int) {
	digits, negative := strings.CutPrefix(string(d), "-")
	whole = len(digits)
	for i := range len(digits) {
		if digits[i] == '.' {
			whole, places = i, len(digits)-i-1
		} else {
			n = 10*n + int64(digits[i]-'0')
		}
	}
	if negative {
		n = -n
	}
	return n, whole, places
}

// smallDecimal is n × 10^-places.
func smallDecimal(n int64, places int) Decimal {
	for ; places > 0 && n%10 == 0; places-- {
		n /= 10
	}
	var room [maxInt64Digits + len("-1.")]byte
	at := len(room)
	for rest, written := max(n, -n), 0; rest > 0 || written <= places; rest, written = rest/10, written+1 {
		if written == places && places > 0 {
			at--
			room[at] = '.'
		}
		at--
		room[at] = byte('0' + rest%10)
	}
	if n < 0 {
		at--
		room[at] = '-'
	}
	return Decimal(room[at:])
}

// Less reports whether d is below o.
func (d Decimal) Less(o Decimal) bool { return d.Compare(o) < 0 }

// Compare gives -1, 0 or 1. In shortest form, numbers with whole parts of one length sort as text.
func (d Decimal) Compare(o Decimal) int {
	a, aIsNegative := strings.CutPrefix(string(d), "-")
	b, bIsNegative := strings.CutPrefix(string(o), "-")
	switch {
	case aIsNegative && bIsNegative:
		a, b = b, a
	case aIsNegative:
		return -1
	case bIsNegative:
		return 1
	}
	wholeA, _, _ := strings.Cut(a, ".")
	wholeB, _, _ := strings.Cut(b, ".")
	return cmp.Or(cmp.Compare(len(wholeA), len(wholeB)), strings.Compare(a, b))
}

// Negated is 0 − d.
func (d Decimal) Negated() Decimal {
	if size, negative := strings.CutPrefix(string(d), "-"); negative || d == "0" {
		return Decimal(size)
	}
	return "-" + d
}

// Align gives both numbers as integers, scaled by 10^places.
func Align(a, b Decimal) (x, y *big.Int, places int) {
	_, fractionA, _ := strings.Cut(string(a), ".")
	_, fractionB, _ := strings.Cut(string(b), ".")
	places = max(len(fractionA), len(fractionB))
	return a.Scaled(places), b.Scaled(places), places
}

// Scaled is d × 10^places, where d has no more places than that.
func (d Decimal) Scaled(places int) *big.Int {
	whole, fraction, _ := strings.Cut(string(d), ".")
	n := new(big.Int)
	if digits := whole + fraction; len(digits) <= maxInt64Digits {
		small, _ := strconv.ParseInt(digits, 10, 64)
		n.SetInt64(small)
	} else {
		n.SetString(digits, 10)
	}
	return n.Mul(n, powersOfTen[places-len(fraction)])
}

const maxInt64Digits = 18

var powersOfTen = func() (powers [MaxDigits + 1]*big.Int) {
	for i := range powers {
		powers[i] = new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(i)), nil)
	}
	return powers
}()

// numberLength measures the JSON number that starts text, or gives 0.
func numberLength[T ~string | ~[]byte](text T) int {
	i := 0
	accept := func(a, b byte) bool {
		if i < len(text) && (text[i] == a || text[i] == b) {
			i++
			return true
		}
		return false
	}
	digits := func() bool {
		start := i
		for i < len(text) && text[i] >= '0' && text[i] <= '9' {
			i++
		}
		return i > start
	}
	accept('-', '-')
	if !accept('0', '0') && !digits() || accept('.', '.') && !digits() {
		return 0
	}
	if accept('e', 'E') {
		if accept('+', '-'); !digits() {
			return 0
		}
	}
	return i
}
