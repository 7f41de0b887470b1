// Package wire holds the canonical binary encoding that every message, stored
// record and signed payload is built from. A value has exactly one encoding.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// The versions of the messages that replicas exchange. A connection uses the
// highest from OldestVersion to Version that both its ends have.
const (
	OldestVersion = 2
	Version       = 3
)

// ErrMalformed is wrapped by every decoding error.
var ErrMalformed = errors.New("malformed encoding")

// Uvarint appends v as a shortest-form LEB128 integer.
func Uvarint(b []byte, v uint64) []byte { return binary.AppendUvarint(b, v) }

// Uint64 appends v as eight big-endian bytes.
func Uint64(b []byte, v uint64) []byte { return binary.BigEndian.AppendUint64(b, v) }

// Bytes appends v after its length.
func Bytes[T ~string | ~[]byte](b []byte, v T) []byte {
	return append(Uvarint(b, uint64(len(v))), v...)
}

// Bool appends 0 or 1.
func Bool(b []byte, v bool) []byte {
	if v {
		return append(b, 1)
	}
	return append(b, 0)
}

// A Reader decodes without copying. After the first error every read gives a
// zero value, so a decoder checks once, with Finish.
type Reader struct {
	rest []byte
	err  error
}

// NewReader reads from b, which the results share.
func NewReader(b []byte) *Reader { return &Reader{rest: b} }

// Fail records a decoding error, unless there is one already.
func (r *Reader) Fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
		r.rest = nil
	}
}

// Err is the first error so far.
func (r *Reader) Err() error { return r.err }

// Len is the number of unread bytes.
func (r *Reader) Len() int { return len(r.rest) }

// Finish is the first error, or an error if bytes remain.
func (r *Reader) Finish() error {
	if len(r.rest) > 0 {
		r.Fail("%d trailing bytes", len(r.rest))
	}
	return r.err
}

// Take reads exactly n bytes, or gives nil.
func (r *Reader) Take(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.Fail("ends %d bytes early", n-len(r.rest))
		return nil
	}
	taken := r.rest[:n:n]
	r.rest = r.rest[n:]
	return taken
}

// Fill reads len(into) bytes into it.
func (r *Reader) Fill(into []byte) { copy(into, r.Take(len(into))) }

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if b := r.Take(1); len(b) == 1 {
		return b[0]
	}
	return 0
}

// Bool reads 0 or 1.
func (r *Reader) Bool() bool {
	b := r.Byte()
	if b > 1 {
		r.Fail("%d is not a boolean", b)
	}
	return b == 1
}

// Uint64 reads eight big-endian bytes.
func (r *Reader) Uint64() uint64 {
	if b := r.Take(8); len(b) == 8 {
		return binary.BigEndian.Uint64(b)
	}
	return 0
}

// Uvarint reads a shortest-form LEB128 integer.
func (r *Reader) Uvarint() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || n > 1 && r.rest[n-1] == 0 {
		r.Fail("integer is cut short, too large or padded")
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Counter reads a height, view or the like, far enough from overflow for arithmetic.
func (r *Reader) Counter() uint64 {
	v := r.Uvarint()
	if v >= 1<<62 {
		r.Fail("counter %d is out of range", v)
		return 0
	}
	return v
}

// Int reads an integer of at most limit.
func (r *Reader) Int(limit int) int {
	v := r.Uvarint()
	if limit < 0 || v > uint64(limit) {
		r.Fail("%d is over the limit of %d", v, limit)
		return 0
	}
	return int(v)
}

// Count reads the length of a list. Each element takes a byte or more, so a
// short input cannot cause a large allocation.
func (r *Reader) Count(limit int) int {
	n := r.Int(limit)
	if n > len(r.rest) {
		r.Fail("a list of %d in %d bytes", n, len(r.rest))
		return 0
	}
	return n
}

// Bytes reads a length of at most limit, and that many bytes.
func (r *Reader) Bytes(limit int) []byte { return r.Take(r.Int(limit)) }
