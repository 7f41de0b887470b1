package proofcore

import (
	"encoding/base64"
	"encoding/binary"
	"errors"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Cursor holds all that the next page needs, so any replica can serve it, and a verifier can work it out.
type Cursor struct {
	// At is the height of a list, or the last version seen of a history.
	At uint64
	// Key is the last key or name seen.
	Key string
	// scope marks the order and range of a list or a history, and time its ?at=. Both are 0 for a plain list.
	scope, time uint64
}

// ErrBadCursor is the error for a cursor that does not belong to its request.
var ErrBadCursor = errors.New("cursor is not the next of an earlier page of this same list")

func scopeOf(s txn.Selection) uint64 {
	if s.Start == "" && s.End == "" && !s.Reverse {
		return 0
	}
	sum := chain.Sum("kauri/cursor/v1", wire.Bool(wire.Bytes(wire.Bytes(wire.Bytes(nil, s.Prefix), s.Start), s.End), s.Reverse))
	return binary.BigEndian.Uint64(sum[:]) | 1
}

// ListCursor is that of the page after a key, of a list that is read at a height.
func (q *Question) ListCursor(height uint64, key string) Cursor {
	return Cursor{At: height, Key: key, scope: scopeOf(q.Selection), time: uint64(orZero(q.At))}
}

// HistoryCursor is that of the page after a version, for a question that names one key.
func (q *Question) HistoryCursor(version uint64) Cursor {
	c := Cursor{At: version, Key: q.Keys[0]}
	if flags := flagsOf(q.Since != nil, q.Until != nil, q.OldestFirst); flags != 0 {
		sum := chain.Sum("kauri/cursor/v1", wire.Uint64(wire.Uint64([]byte{flags}, uint64(orZero(q.Since))), uint64(orZero(q.Until))))
		c.scope = binary.BigEndian.Uint64(sum[:]) | 1
	}
	return c
}

// JSON is the cursor as a page's next.
func (c Cursor) JSON() string {
	b := wire.Bytes(wire.Uvarint(nil, c.At), c.Key)
	if c.scope != 0 || c.time != 0 {
		b = wire.Uvarint(wire.Uvarint(b, c.scope), c.time)
	}
	return `"` + base64.RawURLEncoding.EncodeToString(b) + `"`
}

// ParseCursor gives the zero cursor for the first page.
func ParseCursor(text string) (Cursor, error) {
	if text == "" {
		return Cursor{}, nil
	}
	data, err := base64.RawURLEncoding.DecodeString(text)
	r := wire.NewReader(data)
	c := Cursor{At: r.Uvarint(), Key: string(r.Bytes(txn.MaxKeyBytes))}
	if r.Len() > 0 {
		c.scope, c.time = r.Uvarint(), r.Uvarint()
	}
	if err != nil || r.Finish() != nil || c.Key == "" {
		return Cursor{}, ErrBadCursor
	}
	return c, nil
}
