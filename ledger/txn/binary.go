package txn

import (
	"slices"
	"unsafe"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// Append encodes a transaction that has passed Check. Equal content gives equal
// bytes, however its JSON was written.
func (t *Transaction) Append(b []byte) []byte {
	b = wire.Uvarint(wire.Bytes(b, t.Nonce), uint64(t.Expires))
	b = wire.Uvarint(b, uint64(len(t.If)))
	for i := range t.If {
		c := &t.If[i]
		b = wire.Bytes(append(b, byte(c.Test)), c.Key)
		switch c.Test {
		case TestExists:
			b = wire.Bool(b, c.Exists)
		case TestVersion:
			b = wire.Uvarint(b, c.Version)
		case TestValue:
			b = c.Value.Append(b)
		}
	}
	b = wire.Uvarint(b, uint64(len(t.Ops)))
	for i := range t.Ops {
		op := &t.Ops[i]
		kind := op.Kind
		if op.Sealing != nil {
			kind = SealedPut
		}
		switch b = append(b, byte(kind)); kind {
		case Put:
			b = op.Value.Append(wire.Bytes(b, op.Key))
		case SealedPut:
			b = op.Sealing.append(op.Value.Append(wire.Bytes(b, op.Key)))
		case Delete, Erase:
			b = wire.Bytes(b, op.Key)
		case Add:
			b = wire.Bytes(wire.Bytes(wire.Bytes(wire.Bytes(b, op.Key), op.Amount), op.Min), op.Max)
		default:
			b = op.Admin.append(b, op.Kind)
		}
	}
	if t.Memo != "" {
		b = wire.Bytes(append(b, memoMark), t.Memo)
	}
	if len(t.Signers) > 0 || t.AsOf != nil {
		b = wire.List(b, t.Signers, wire.Bytes[string])
	}
	if t.AsOf != nil {
		b = wire.Uvarint(b, *t.AsOf)
	}
	return b
}

// memoMark comes before a memo. It is more than any number of signers, which would otherwise come next.
const memoMark = 0x7f

// Append encodes the value.
func (v Value) Append(b []byte) []byte { return wire.Bytes(wire.Bool(b, v.JSON), v.Data) }

// ReadValue decodes a value, which shares the input.
func ReadValue(r *wire.Reader) Value { return Value{JSON: r.Bool(), Data: r.Bytes(MaxValueBytes)} }

// Decode reads and checks what Append wrote, reusing t's lists. It takes neither signers nor AsOf,
// which only a signed payload may have. The result's strings and values share data,
// which must never change afterwards.
func (t *Transaction) Decode(data []byte) error {
	if len(data) > MaxTransactionBytes {
		return tooLarge("a transaction is at most %d bytes, not %d", MaxTransactionBytes, len(data))
	}
	r := wire.NewReader(data)
	t.Signers, t.AsOf, t.idleField, t.thirdField, t.thirdSignature = nil, nil, "", "", ""
	t.Nonce, t.Expires = view(r.Bytes(MaxNonceBytes)), int64(r.Uvarint())
	t.If = resize(t.If, r.Count(MaxConditions))
	for i := range t.If {
		c := Condition{Test: Test(r.Byte()), Key: view(r.Bytes(MaxKeyBytes))}
		switch c.Test {
		case TestExists:
			c.Exists = r.Bool()
		case TestVersion:
			c.Version = r.Uvarint()
		case TestValue:
			c.Value = ReadValue(r)
		}
		t.If[i] = c
	}
	t.Ops = resize(t.Ops, r.Count(MaxOps))
	for i := range t.Ops {
		op := &t.Ops[i]
		*op = Op{Kind: Kind(r.Byte())}
		switch op.Kind {
		case Put:
			op.Key, op.Value = view(r.Bytes(MaxKeyBytes)), ReadValue(r)
		case SealedPut:
			op.Kind, op.Key, op.Value, op.Sealing = Put, view(r.Bytes(MaxKeyBytes)), ReadValue(r), readSealing(r)
		case Delete, Erase:
			op.Key = view(r.Bytes(MaxKeyBytes))
		case Add:
			op.Key, op.Amount, op.Min, op.Max = view(r.Bytes(MaxKeyBytes)), readDecimal(r), readDecimal(r), readDecimal(r)
		default:
			op.Admin = readAdmin(r, op.Kind)
		}
		if r.Err() != nil {
			break
		}
	}
	if t.Memo = ""; r.Len() > 0 && r.Err() == nil {
		mark := r.Byte()
		if t.Memo = view(r.Bytes(MaxMemoBytes)); mark != memoMark || t.Memo == "" {
			r.Fail("what follows the ops is not a memo")
		}
	}
	if err := r.Finish(); err != nil {
		return err
	}
	return t.Check()
}

func readDecimal(r *wire.Reader) Decimal { return Decimal(view(r.Bytes(MaxDigits + len("-.")))) }

func resize[T any](list []T, n int) []T { return slices.Grow(list[:0], n)[:n] }

// view is string(b) without the copy.
func view(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
