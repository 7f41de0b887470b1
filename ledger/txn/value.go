package txn

import (
	"bytes"
	"encoding/base64"
	"unicode/utf8"
)

// A Value is what a key holds. Strings and bytes are one kind.
type Value struct {
	// JSON is set if Data is JSON other than a string, with no white space between
	// its tokens. Otherwise Data is the bytes themselves.
	JSON bool
	Data []byte
}

// Equal compares kind and bytes, so 1.10 is neither 1.1 nor "1.10".
func (v Value) Equal(o Value) bool { return v.JSON == o.JSON && bytes.Equal(v.Data, o.Data) }

// Text is the bytes as a string, which shares them.
func (v Value) Text() string { return view(v.Data) }

// ParseValue reads one JSON value. The result may share data. An error is an *Error.
func ParseValue(data []byte) (Value, error) {
	s := scanner{data: data}
	v := s.value()
	s.end()
	if s.err == nil {
		s.err = v.check(false)
	}
	return v, s.err.orNil()
}

func (v Value) check(scan bool) *Error {
	if len(v.Data) > MaxValueBytes {
		return tooLarge("a value is at most %d bytes, not %d", MaxValueBytes, len(v.Data))
	}
	if v.JSON && scan {
		if parsed, err := ParseValue(v.Data); err != nil || !parsed.Equal(v) {
			return invalid("the value is not compact JSON other than a string")
		}
	}
	return nil
}

// AppendField appends `"value":…`, or `"value_base64":"…"` for bytes that are not UTF-8.
func (v Value) AppendField(b []byte) []byte {
	switch {
	case v.JSON:
		return append(append(b, `"value":`...), v.Data...)
	case utf8.Valid(v.Data):
		return AppendString(append(b, `"value":`...), v.Data)
	}
	return append(base64.StdEncoding.AppendEncode(append(b, `"value_base64":"`...), v.Data), '"')
}

// AppendString appends valid UTF-8 as a JSON string.
func AppendString[T ~string | ~[]byte](b []byte, text T) []byte {
	const hex = "0123456789abcdef"
	b = append(b, '"')
	start := 0
	for i := range len(text) {
		c := text[i]
		if c >= ' ' && c != '"' && c != '\\' {
			continue
		}
		b, start = append(b, text[start:i]...), i+1
		switch c {
		case '"', '\\':
			b = append(b, '\\', c)
		case '\n':
			b = append(b, `\n`...)
		case '\r':
			b = append(b, `\r`...)
		case '\t':
			b = append(b, `\t`...)
		default:
			b = append(b, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		}
	}
	return append(append(b, text[start:]...), '"')
}
