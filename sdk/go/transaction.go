package kauri

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Transaction is conditions and ops that apply together or not at all. It has
// one nonce for life, so submitting the same Transaction twice applies it once.
// A mistake in building it is reported when it is submitted.
type Transaction struct {
	body payload
	// sealings holds the ops that a client has yet to complete, and bodies those that came with JSON.
	sealings []*sealing
	bodies   [][]byte
	err      error
	doubt    *doubt
	// randomNonce is the one that NewTransaction made.
	randomNonce string
}

// A payload is the part of a transaction that is signed.
type payload struct {
	Nonce   string            `json:"nonce"`
	Memo    string            `json:"memo,omitempty"`
	Expires time.Time         `json:"expires,omitzero"`
	Signers []string          `json:"signers,omitempty"`
	AsOf    *uint64           `json:"as_of,omitempty"`
	If      []json.RawMessage `json:"if,omitempty"`
	Ops     []json.RawMessage `json:"ops"`
}

// A step is a condition or an op.
type step struct {
	Op  string `json:"op,omitempty"`
	Key string `json:"key"`
	Value
	Exists  *bool        `json:"exists,omitempty"`
	Version *uint64      `json:"version,omitempty"`
	Amount  *string      `json:"amount,omitempty"`
	Min     *string      `json:"min,omitempty"`
	Max     *string      `json:"max,omitempty"`
	Sealed  *txn.Sealing `json:"sealed,omitempty"`
}

// NewTransaction starts a transaction with a random nonce.
func NewTransaction() *Transaction {
	t := &Transaction{randomNonce: rand.Text()}
	return t.Nonce(t.randomNonce)
}

// Nonce replaces the random nonce with one that outlives the process, such as an order's number.
func (t *Transaction) Nonce(nonce string) *Transaction {
	t.requireUTF8("nonce", nonce)
	if nonce == "" {
		t.err = cmp.Or(t.err, errNoNonce)
	}
	if nonce != t.body.Nonce {
		t.body.Nonce, t.doubt = nonce, new(doubt)
	}
	return t
}

// Expires sets the last block time at which the transaction may apply. The zero time is a mistake.
func (t *Transaction) Expires(at time.Time) *Transaction {
	if at.IsZero() {
		t.err = cmp.Or(t.err, errors.New("the time given to Expires is zero; for no expiry, leave the call out"))
	}
	t.body.Expires = at.UTC().Truncate(time.Microsecond)
	return t
}

// Memo sets up to 256 bytes of text, which whoever may read a key that the transaction writes sees in that key's history.
func (t *Transaction) Memo(text string) *Transaction {
	t.requireUTF8("memo", text)
	t.body.Memo = text
	return t
}

// Signers names accounts that must sign beside the sender. Client.Propose then starts collecting their signatures.
func (t *Transaction) Signers(accounts ...string) *Transaction {
	t.body.Signers = append(t.body.Signers, accounts...)
	return t
}

// AsOf has a signed transaction's admin ops fail if what they change has changed after a version, such as Status gives.
// A proposal that replaces or deletes a rule needs it.
func (t *Transaction) AsOf(version uint64) *Transaction {
	t.body.AsOf = &version
	return t
}

// Put stores a []byte as bytes, a Value or json.RawMessage as it stands, and anything else as JSON.
// A Sealed is encrypted for its readers.
func (t *Transaction) Put(key string, value any) *Transaction {
	switch sealed := value.(type) {
	case Sealed:
		return t.putSealed(key, sealed)
	case *Sealed:
		if sealed != nil {
			return t.putSealed(key, *sealed)
		}
	}
	return t.append(&t.body.Ops, step{Op: "put", Key: key, Value: t.valueOf(value)})
}

// PutClear replaces the clear part of a sealed value, and keeps its body and its readers.
func (t *Transaction) PutClear(key string, clear any) *Transaction {
	return t.append(&t.body.Ops, step{Op: "put", Key: key, Value: t.valueOf(clear), Sealed: &txn.Sealing{Keep: true}})
}

// Erase removes every sealed value that a key has had from every replica, for good. It needs
// the admins' threshold, or a rule whose erase condition is true. The clear parts stay.
func (t *Transaction) Erase(key string) *Transaction {
	return t.append(&t.body.Ops, step{Op: "erase", Key: key})
}

// Delete removes a key, if it exists.
func (t *Transaction) Delete(key string) *Transaction {
	return t.append(&t.body.Ops, step{Op: "delete", Key: key})
}

// A Bound limits the result of Add.
type Bound func(*step)

// Min fails the transaction if the result is below a decimal.
func Min(decimal string) Bound { return func(s *step) { s.Min = &decimal } }

// Max fails the transaction if the result is above a decimal.
func Max(decimal string) Bound { return func(s *step) { s.Max = &decimal } }

// Add adds an exact decimal, such as "-12.50", to a key. A missing key counts as 0.
func (t *Transaction) Add(key, amount string, bounds ...Bound) *Transaction {
	s := step{Op: "add", Key: key, Amount: &amount}
	for _, bound := range bounds {
		bound(&s)
	}
	return t.append(&t.body.Ops, s)
}

// IfExists requires that a key exists, or that it does not.
func (t *Transaction) IfExists(key string, exists bool) *Transaction {
	return t.append(&t.body.If, step{Key: key, Exists: &exists})
}

// IfVersion requires a key's version. Version 0 means that it is absent.
func (t *Transaction) IfVersion(key string, version uint64) *Transaction {
	return t.append(&t.body.If, step{Key: key, Version: &version})
}

// IfValue requires a key's stored bytes to be those that Put would store.
func (t *Transaction) IfValue(key string, value any) *Transaction {
	return t.append(&t.body.If, step{Key: key, Value: t.valueOf(value)})
}

// MarshalJSON gives the JSON that is posted. One with a Sealed value must first go through Client.Seal.
func (t *Transaction) MarshalJSON() ([]byte, error) {
	payload, bodies, err := t.encode()
	return txn.AppendBodies(payload, bodies), err
}

// encode gives the JSON that is signed, and the bodies that go beside it.
func (t *Transaction) encode() (text []byte, bodies [][]byte, err error) {
	if t == nil {
		return nil, nil, errors.New("the transaction is nil")
	} else if t.err != nil {
		return nil, nil, t.err
	}
	if t.doubt != nil {
		t.doubt.encoded.Store(true)
	}
	whole, bodies := t.body, slices.Clip(t.bodies)
	if len(t.sealings) > 0 {
		whole.Ops = slices.Clone(whole.Ops)
	}
	for _, s := range t.sealings {
		done := s.done.Load()
		if done == nil {
			return nil, nil, errors.New("the transaction has a value that is not sealed yet; call Client.Seal first")
		}
		whole.Ops[s.index], bodies = done.op, append(bodies, done.body)
	}
	text, err = txn.Marshal(&whole)
	return text, bodies, err
}

// UnmarshalJSON takes a transaction as the API spells it, which may have ops
// that the builder lacks. It gets a random nonce if it has none.
func (t *Transaction) UnmarshalJSON(data []byte) error {
	*t = *NewTransaction()
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	whole := struct {
		*payload
		Bodies [][]byte `json:"bodies"`
	}{payload: &t.body}
	err := decoder.Decode(&whole)
	if t.bodies = whole.Bodies; err != nil || t.body.Nonce != "" {
		return err
	}
	return errNoNonce
}

// valueOf is for a value that goes into a block in the clear.
func (t *Transaction) valueOf(value any) Value {
	v, err := valueOf(value)
	if v.secret {
		err = errors.New("an opened Value would go into a block in the clear, where it could never be erased; put it in a Sealed, or give its Bytes if that is meant")
	}
	t.err = cmp.Or(t.err, err)
	return v
}

// append encodes at once, so that a later change to the caller's value cannot alter a retry.
func (t *Transaction) append(steps *[]json.RawMessage, s step) *Transaction {
	t.requireUTF8("key", s.Key)
	encoded, err := txn.Marshal(s)
	*steps, t.err = append(*steps, encoded), cmp.Or(t.err, err)
	return t
}

// requireUTF8 refuses what encoding/json would quietly replace.
func (t *Transaction) requireUTF8(what, text string) {
	if !utf8.ValidString(text) {
		t.err = cmp.Or(t.err, fmt.Errorf("the %s %q is not UTF-8", what, text))
	}
}
