package cel

import (
	"cmp"
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

var (
	overflow      = failure("the result does not fit an int; use decimal()")
	tooManyDigits = failure("the exact result has more than %d digits", txn.MaxDigits)
	byZero        = failure("division by zero")
	notANumber    = failure("the value is not a number")
	notAnInt      = failure("the value is not a whole number of 64 bits")
)

// decimal is a number's value, or the seconds of a timestamp or duration.
func (v value) decimal() txn.Decimal {
	if v.text == "" {
		return txn.Decimal(strconv.FormatInt(v.n, 10))
	}
	return txn.Decimal(v.text)
}

func compareNumbers(a, b value) int {
	if a.text == "" && b.text == "" {
		return cmp.Compare(a.n, b.n)
	}
	return a.decimal().Compare(b.decimal())
}

// scaled is n × 10^exponent.
func scaled(n int64, exponent int) txn.Decimal {
	d, _ := txn.Number(strconv.FormatInt(n, 10) + "e" + strconv.Itoa(exponent))
	return d
}

func (e *evaluation) toDecimal(v value) value {
	switch v.kind {
	case errorKind:
		return v
	case nullKind, intKind, decimalKind:
		return decimal(v.decimal())
	case stringKind:
		e.Spend(decimalCost)
		if d, isNumber := txn.Number(v.text); isNumber {
			return decimal(d)
		}
	}
	return notANumber
}

// maxIntBytes is the length of the least int.
const maxIntBytes = 20

func wholeNumber(written string) value {
	if len(written) <= maxIntBytes {
		if n, err := strconv.ParseInt(written, 10, 64); err == nil {
			return integer(n)
		}
	}
	return notAnInt
}

func parseInt(e *evaluation, a []value) value {
	e.Spend(itemCost)
	return wholeNumber(a[0].text)
}

// truncate rounds a decimal towards zero, and a timestamp down.
func truncate(e *evaluation, a []value) value {
	e.Spend(itemCost)
	whole, _, fractional := strings.Cut(a[0].text, ".")
	n := wholeNumber(whole)
	if a[0].kind == timestampKind && fractional && whole[0] == '-' {
		n.n--
	}
	return n
}

func checked(n int64, fits bool) value {
	if !fits {
		return overflow
	}
	return integer(n)
}

func negateInt(_ *evaluation, a []value) value { return checked(-a[0].n, a[0].n != math.MinInt64) }

func addInts(_ *evaluation, a []value) value {
	x, y := a[0].n, a[1].n
	return checked(x+y, x+y > x == (y > 0))
}

func subtractInts(_ *evaluation, a []value) value {
	x, y := a[0].n, a[1].n
	return checked(x-y, x-y < x == (y > 0))
}

func multiplyInts(_ *evaluation, a []value) value {
	x, y := a[0].n, a[1].n
	return checked(x*y, x == 0 || x*y/x == y && (x != -1 || y != math.MinInt64))
}

func divideInts(_ *evaluation, a []value) value {
	x, y := a[0].n, a[1].n
	if y == 0 {
		return byZero
	}
	return checked(x/y, x != math.MinInt64 || y != -1)
}

func remainderOfInts(e *evaluation, a []value) value {
	if quotient := divideInts(e, a); quotient.failed() {
		return quotient
	}
	return integer(a[0].n % a[1].n)
}

func negateDecimal(_ *evaluation, a []value) value { return decimal(a[0].decimal().Negated()) }

func plus(result kind) implementation {
	return func(e *evaluation, a []value) value { return e.sum(result, a[0].decimal(), a[1].decimal()) }
}

func minus(result kind) implementation {
	return func(e *evaluation, a []value) value { return e.sum(result, a[0].decimal(), a[1].decimal().Negated()) }
}

func (e *evaluation) sum(result kind, x, y txn.Decimal) value {
	e.Spend(decimalCost + len(x) + len(y))
	switch sum, fits := x.Plus(y); {
	case !fits:
		return tooManyDigits
	case result == decimalKind:
		return decimal(sum)
	default:
		return seconds(result, sum)
	}
}

// product gives op two decimals as integers, both scaled by 10^places.
func product(op func(x, y *big.Int, places int) value) implementation {
	return func(e *evaluation, a []value) value {
		x, y := a[0].decimal(), a[1].decimal()
		e.Spend(productCost + len(x) + len(y))
		return op(txn.Align(x, y))
	}
}

func unscaled(n *big.Int, places int) value {
	if d, err := txn.ParseDecimal(n.String() + "e-" + strconv.Itoa(places)); err == nil {
		return decimal(d)
	}
	return tooManyDigits
}

func multiply(x, y *big.Int, places int) value { return unscaled(x.Mul(x, y), 2*places) }

var finestUnit = txn.Decimal("1").Scaled(txn.MaxDigits)

// divide never rounds, so it fails for 1.0 / 3.
func divide(x, y *big.Int, _ int) value {
	if y.Sign() == 0 {
		return byZero
	}
	quotient, left := x.QuoRem(x.Mul(x, finestUnit), y, new(big.Int))
	if left.Sign() != 0 {
		return tooManyDigits
	}
	return unscaled(quotient, txn.MaxDigits)
}

func remainder(x, y *big.Int, places int) value {
	if y.Sign() == 0 {
		return byZero
	}
	return unscaled(x.Rem(x, y), places)
}
