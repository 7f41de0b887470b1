package mirror

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	// PostgreSQL's numeric has at most so many digits before and after the point.
	mostWholeDigits, mostFractionDigits = 131072, 16383
	// PostgreSQL prints numbers in full, so it would store a megabyte of 1e99999 and then fail every query that read it.
	mostAddedDigits = 1 << 20
)

// fitsJSONB reports whether PostgreSQL takes valid JSON as jsonb. Asking it would cost the whole batch.
func fitsJSONB(text []byte) bool {
	// The decoder refuses half a surrogate pair, as PostgreSQL does.
	decoder := jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true))
	for added := 0; added <= mostAddedDigits; {
		token, err := decoder.ReadToken()
		switch {
		case err != nil:
			return len(text) > 0 && errors.Is(err, io.EOF)
		case token.Kind() == '"' && strings.Contains(token.String(), "\x00"):
			return false
		case token.Kind() == '0':
			exponent, fits := measureNumber(token.String())
			if !fits {
				return false
			}
			added += max(exponent, -exponent)
		}
	}
	return false
}

func measureNumber(text string) (exponent int, fits bool) {
	mantissa, power, _ := strings.Cut(strings.ToLower(text), "e")
	n, err := strconv.ParseInt(cmp.Or(power, "0"), 10, 24)
	whole, fraction, _ := strings.Cut(strings.TrimPrefix(mantissa, "-"), ".")
	exponent, digits := int(n), len(whole)
	if whole == "0" {
		digits = len(strings.TrimLeft(fraction, "0")) - len(fraction)
	}
	return exponent, err == nil && digits+exponent <= mostWholeDigits && len(fraction)-exponent <= mostFractionDigits
}
