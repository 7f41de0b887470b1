package kauri

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Transaction is conditions and ops that apply together or not at all. It has
// one nonce for life, so submitting the same Transaction twice applies it once.
// A mistake in building it is reported when it is submitted.
type Transaction struct {
	body struct {
		Nonce   string            `json:"nonce"`
		Expires time.Time         `json:"expires,omitzero"`
		Signers []string          `json:"signers,omitempty"`
		If      []json.RawMessage `json:"if,omitempty"`
		Ops     []json.RawMessage `json:"ops"`
	}
	err   error
	doubt *doubt
	// randomNonce is the one that NewTransaction made.
	randomNonce string
}

// A step is a condition or an op.
type step struct {
	Op  string `json:"op,omitempty"`
	Key string `json:"key"`
	Value
	Exists  *bool   `json:"exists,omitempty"`
	Version *uint64 `json:"version,omitempty"`
	Amount  *string `json:"amount,omitempty"`
	Min     *string `json:"min,omitempty"`
	Max     *string `json:"max,omitempty"`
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

// Signers names accounts that must sign beside the sender. Client.Propose then starts collecting their signatures.
func (t *Transaction) Signers(accounts ...string) *Transaction {
	t.body.Signers = append(t.body.Signers, accounts...)
	return t
}

// Put stores a []byte as bytes, a Value or json.RawMessage as it stands, and anything else as JSON.
func (t *Transaction) Put(key string, value any) *Transaction {
	return t.append(&t.body.Ops, step{Op: "put", Key: key, Value: t.valueOf(value)})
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

// MarshalJSON gives the JSON that is posted, or signed.
func (t *Transaction) MarshalJSON() ([]byte, error) {
	if t == nil {
		return nil, errors.New("the transaction is nil")
	} else if t.err != nil {
		return nil, t.err
	}
	return txn.Marshal(&t.body)
}

// UnmarshalJSON takes a transaction as the API spells it, which may have ops
// that the builder lacks. It gets a random nonce if it has none.
func (t *Transaction) UnmarshalJSON(data []byte) error {
	*t = *NewTransaction()
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&t.body); err != nil || t.body.Nonce != "" {
		return err
	}
	return errNoNonce
}

func (t *Transaction) valueOf(value any) Value {
	v, err := valueOf(value)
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
