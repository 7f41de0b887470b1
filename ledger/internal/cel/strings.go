package cel

import (
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"strings"
	"unicode/utf8"
)

func countRunes(e *evaluation, a []value) value {
	if !e.spendBytes(len(a[0].text)) {
		return tooCostly
	}
	return integer(utf8.RuneCountInString(a[0].text))
}

func joinStrings(e *evaluation, a []value) value {
	if !e.spendBytes(len(a[0].text) + len(a[1].text)) {
		return tooCostly
	}
	return text(a[0].text + a[1].text)
}

func affix(has func(s, part string) bool) implementation {
	return func(e *evaluation, a []value) value {
		return boolean(e.spendBytes(len(a[1].text)) && has(a[0].text, a[1].text))
	}
}

// spendSearch pays for the worst case, which compares part at every place.
func (m *Meter) spendSearch(s, part string) bool {
	const comparedAtOnce = 32
	return m.Spend(int(min(int64(len(s)/bytesPerUnit)*int64(1+len(part)/comparedAtOnce), int64(m.Limit)+1)))
}

func contains(e *evaluation, a []value) value {
	return boolean(e.spendSearch(a[0].text, a[1].text) && strings.Contains(a[0].text, a[1].text))
}

func split(e *evaluation, a []value) value {
	s, separator := a[0].text, a[1].text
	if !e.spendSearch(s, separator) {
		return tooCostly
	}
	count := strings.Count(s, separator) + 1
	if separator == "" {
		count = utf8.RuneCountInString(s)
	}
	if !e.Spend(itemCost * count) {
		return tooCostly
	}
	parts := make([]value, 0, count)
	for part := range strings.SplitSeq(s, separator) {
		parts = append(parts, text(part))
	}
	return list(parts)
}

// substring counts in code points.
func substring(e *evaluation, a []value) value {
	length := countRunes(e, a)
	if length.failed() {
		return length
	}
	s, start, end := a[0].text, a[1].n, length.n
	if len(a) == 3 {
		end = a[2].n
	}
	if start < 0 || start > end || end > length.n {
		return noSuchIndex
	}
	s = s[offsetOf(s, start):]
	return text(s[:offsetOf(s, end-start)])
}

func offsetOf(s string, runes int64) int {
	for offset := range s {
		if runes--; runes < 0 {
			return offset
		}
	}
	return len(s)
}

func format(_ *evaluation, a []value) value {
	if a[0].kind == boolKind {
		return text(strconv.FormatBool(a[0].isTrue()))
	}
	return text(string(a[0].decimal()))
}

// digest gives the SHA-256 of a string's UTF-8, or of bytes, in lower-case hex.
func digest(e *evaluation, a []value) value {
	if !e.Spend(digestCost + len(a[0].text)/readBytesPerUnit) {
		return tooCostly
	}
	sum := sha256.Sum256([]byte(a[0].text))
	return text(hex.EncodeToString(sum[:]))
}
