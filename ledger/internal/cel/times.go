package cel

import (
	"strings"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

var (
	outOfTime    = failure("a timestamp is in the years 1 to 9999, and a duration at most 10,000 years, in whole nanoseconds")
	notATime     = failure("the string is not an RFC 3339 time, such as 2030-01-31T12:00:00Z")
	notADuration = failure("the string is not a duration, such as 1h30m or 0.5s")
)

// seconds makes a timestamp, counted from 1970, or a duration.
func seconds(k kind, d txn.Decimal) value {
	least, most := txn.Decimal("-62135596800"), txn.Decimal("253402300799.999999999")
	if k == durationKind {
		least, most = "-315576000000.999999999", "315576000000.999999999"
	}
	if _, fraction, _ := strings.Cut(string(d), "."); len(fraction) > 9 || d.Less(least) || most.Less(d) {
		return outOfTime
	}
	return value{shape: scalar(k), text: string(d)}
}

func fromSeconds(e *evaluation, a []value) value {
	e.Spend(decimalCost)
	return seconds(timestampKind, a[0].decimal())
}

func parseTimestamp(e *evaluation, a []value) value {
	e.Spend(productCost)
	whole, nanos, valid := txn.ParseTime(a[0].text)
	if !valid {
		return notATime
	}
	d, _ := scaled(whole, 0).Plus(scaled(nanos, -9))
	return seconds(timestampKind, d)
}

var units = map[string]txn.Decimal{"h": "3600", "m": "60", "s": "1", "ms": "0.001", "us": "0.000001", "ns": "0.000000001"}

const maxDurationBytes = 64

func parseDuration(e *evaluation, a []value) value {
	rest, negative := strings.CutPrefix(a[0].text, "-")
	if rest == "" || len(rest) > maxDurationBytes {
		return notADuration
	}
	total := txn.Decimal("0")
	for rest != "" {
		e.Spend(productCost + decimalCost)
		afterCount := strings.TrimLeft(rest, digits+".")
		afterUnit := strings.TrimLeft(afterCount, letters)
		count, isNumber := txn.Number(rest[:len(rest)-len(afterCount)])
		unit, isUnit := units[afterCount[:len(afterCount)-len(afterUnit)]]
		if !isNumber || !isUnit {
			return notADuration
		}
		var fits bool
		// No part is too long, since the whole string is short.
		if total, fits = total.Plus(multiply(txn.Align(count, unit)).decimal()); !fits {
			return outOfTime
		}
		rest = afterUnit
	}
	if negative {
		total = total.Negated()
	}
	return seconds(durationKind, total)
}
