package txn

import (
	"math"
	"regexp"
	"strings"
	"time"
)

// Replicas must agree on these grammars whichever Go built them, and Go changes what
// time.Parse and net.SplitHostPort accept. So they are written out here.

var timeForm = regexp.MustCompile(`^(\d{4})-(\d\d)-(\d\d)T([01]\d|2[0-3]):([0-5]\d):([0-5]\d)(?:\.(\d{1,9}))?(?:Z|([+-])([01]\d|2[0-3]):([0-5]\d))$`)

// parseTime is ParseTime, cut to microseconds.
func parseTime(text string) (micros int64, ok bool) {
	seconds, nanos, ok := ParseTime(text)
	return seconds*1e6 + nanos/1e3, ok
}

// ParseTime reads RFC 3339, with no leap second, as the time since 1970.
func ParseTime(text string) (seconds, nanos int64, ok bool) {
	part := timeForm.FindStringSubmatch(text)
	if part == nil {
		return 0, 0, false
	}
	number := func(i int) int { return digitsValue(part[i]) }
	month := time.Month(number(2))
	t := time.Date(number(1), month, number(3), number(4), number(5), number(6), 0, time.UTC)
	if t.Month() != month { // A day or month that does not exist has rolled over.
		return 0, 0, false
	}
	offset := time.Duration(number(9))*time.Hour + time.Duration(number(10))*time.Minute
	if part[8] == "+" {
		offset = -offset
	}
	return t.Add(offset).Unix(), int64(digitsValue((part[7] + "000000000")[:9])), true
}

// addressForm has a host, which is in brackets if it holds a colon, and a port.
var addressForm = regexp.MustCompile(`^(?:[^\[\]:]+|\[[^\[\]]+\]):(\d+)$`)

func isHostAndPort(address string) bool {
	part := addressForm.FindStringSubmatch(address)
	if part == nil {
		return false
	}
	port := strings.TrimLeft(part[1], "0")
	return len(port) <= len("65535") && digitsValue(port) <= math.MaxUint16
}

// digitsValue reads a few decimal digits. None is zero.
func digitsValue(digits string) (n int) {
	for _, digit := range digits {
		n = 10*n + int(digit-'0')
	}
	return n
}
