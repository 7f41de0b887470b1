package kauri

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A State is how far a transaction has come.
type State string

// The states. In a batch, Pending is an unknown outcome, and Rejected a transaction that was never ordered.
const (
	Committed State = "committed"
	Failed    State = "failed"
	Pending   State = "pending"
	Rejected  State = "rejected"
)

// A Receipt is a transaction's outcome.
type Receipt struct {
	ID      string    `json:"id,omitempty"`
	State   State     `json:"state"`
	Height  uint64    `json:"height,omitempty"`
	Index   int       `json:"index"`
	Version uint64    `json:"version,omitempty"`
	Time    time.Time `json:"time,omitzero"`
	// Nonce is given with a batch's Pending, which the same transaction with this nonce settles.
	Nonce string `json:"nonce,omitempty"`
	// Code says why it failed or was rejected.
	Code   string `json:"code,omitempty"`
	Detail string `json:"detail,omitempty"`
	// Culprit is the index of the condition or op that failed.
	Culprit *int `json:"culprit,omitempty"`
	// Rule names the rule that refused it at Key, and Message is that rule's own. Reason is a stable code for how.
	Rule    string `json:"rule,omitempty"`
	Key     string `json:"key,omitempty"`
	Message string `json:"message,omitempty"`
	Reason  string `json:"reason,omitempty"`
	// ApprovedBy names the admins that signed an admin op or an erasure. A verified client gets it from Client.Receipt.
	ApprovedBy Names `json:"approved_by,omitempty"`
	// Results has the number that each add left, if the client may read its key.
	Results Results `json:"results,omitempty"`
	// DryRun is set if this is only what would have happened. RuleCost is then what the rules cost.
	DryRun   bool `json:"dry_run,omitempty"`
	RuleCost int  `json:"rule_cost,omitempty"`
}

// Names is a list of accounts, with a comma and a space between them. It is no slice, so that receipts can be compared. Its JSON is a list.
type Names string

// List gives each name.
func (n Names) List() []string { return strings.Fields(strings.ReplaceAll(string(n), ",", "")) }

// MarshalJSON gives a list.
func (n Names) MarshalJSON() ([]byte, error) { return json.Marshal(n.List()) }

// UnmarshalJSON reads a list.
func (n *Names) UnmarshalJSON(data []byte) error {
	var list []string
	err := json.Unmarshal(data, &list)
	*n = Names(strings.Join(list, ", "))
	return err
}

// Results holds a decimal or nothing for each op, with commas between. It is no slice, so that receipts can be compared. Its JSON is a list.
type Results string

// Of gives the number that the op at an index left. It is false unless that is an add to a key which the client may read.
func (r Results) Of(op int) (decimal string, known bool) {
	if all := strings.Split(string(r), ","); op >= 0 && op < len(all) {
		decimal = all[op]
	}
	return decimal, decimal != ""
}

// MarshalJSON gives a list of strings and nulls.
func (r Results) MarshalJSON() ([]byte, error) {
	var list txn.Results
	for decimal := range strings.SplitSeq(string(r), ",") {
		list = append(list, txn.Decimal(decimal))
	}
	return list.MarshalJSON()
}

// UnmarshalJSON reads such a list.
func (r *Results) UnmarshalJSON(data []byte) error {
	var list []string
	err := json.Unmarshal(data, &list)
	*r = Results(strings.Join(list, ","))
	return err
}

// A Rule binds every transaction that writes or deletes a key under its prefix.
type Rule struct {
	Name   string `json:"name"`
	Prefix string `json:"prefix"`
	// Conserve wants the values to be numbers, whose changes sum to zero.
	Conserve bool `json:"conserve"`
	// Require is a condition in CEL.
	Require string `json:"require,omitempty"`
	Message string `json:"message,omitempty"`
	// Erase is a condition in CEL, under which a key may be erased without the admins.
	Erase string `json:"erase,omitempty"`
	// ConserveBy is an expression in CEL. The keys for which it gives the same string are conserved apart.
	ConserveBy string `json:"conserve_by,omitempty"`
}

// A Value is what a key holds, exactly as stored: JSON, or bytes that are not UTF-8.
type Value struct {
	JSON   json.RawMessage `json:"value,omitempty"`
	Binary []byte          `json:"value_base64,omitempty"`
	// unopened is why a sealed value is not here.
	unopened error
	// secret is set if it came out of a sealed value.
	secret bool
}

// Err is ErrSealed or ErrErased for a sealed value that was not opened, which then holds nothing. It is nil for any other.
func (v Value) Err() error { return v.unopened }

// Bytes gives the stored bytes: a string's own, or any other value's JSON text. It gives nil if there is an Err.
func (v Value) Bytes() []byte {
	var text string
	switch {
	case v.JSON == nil:
		return v.Binary
	case bytes.HasPrefix(v.JSON, []byte(`"`)) && json.Unmarshal(v.JSON, &text) == nil:
		return []byte(text)
	}
	return v.JSON
}

// Decode is json.Unmarshal, except that a number in an interface keeps its digits, as a json.Number.
func (v Value) Decode(into any) error {
	if v.unopened != nil {
		return v.unopened
	}
	decoder := json.NewDecoder(bytes.NewReader(v.JSON))
	decoder.UseNumber()
	return decoder.Decode(into)
}

// asStored spells a value as a replica would give it, which is as a string if it is bytes of UTF-8.
func (v Value) asStored() Value {
	if v.JSON == nil && utf8.Valid(v.Binary) {
		return Value{JSON: txn.AppendString(nil, v.Binary)}
	}
	return v
}

func valueOf(value any) (Value, error) {
	switch v := value.(type) {
	case Value:
		if len(v.JSON)+len(v.Binary) == 0 {
			return v, cmp.Or(v.unopened, errors.New("the Value holds nothing, as that of a deleted or absent key does"))
		}
		return v, nil
	case []byte:
		if len(v) > 0 {
			return Value{Binary: v}, nil
		}
		value = ""
	case string:
		if !utf8.ValidString(v) {
			return Value{Binary: []byte(v)}, nil
		}
	}
	text, err := txn.Marshal(value)
	return Value{JSON: text}, err
}

// A Change is a key's value or, in history and events, its deletion.
type Change struct {
	Key string `json:"key"`
	Value
	Deleted bool `json:"deleted,omitempty"`
	// Sealed is nil unless the value is sealed. Value is then what the client has opened, if its Err is nil.
	Sealed *Seal `json:"sealed,omitempty"`
}

// An Item is a key's value, and when it was written.
type Item struct {
	Change
	Version uint64 `json:"version"`
	Height  uint64 `json:"height"`
	// History alone gives Time. It gives the transaction's ID, Account and Memo if the caller may see them.
	Time    time.Time `json:"time,omitzero"`
	ID      string    `json:"id,omitempty"`
	Account string    `json:"account,omitempty"`
	Memo    string    `json:"memo,omitempty"`
	// Delta is, in History, the decimal by which this version changed a number.
	Delta string `json:"change,omitempty"`
}

// A Reading is many keys at one height. Items is in the order asked, with nil for an absent key.
type Reading struct {
	Items  []*Item `json:"items"`
	Height uint64  `json:"height"`
}

// An Event is a committed transaction's changes under the watched prefix.
type Event struct {
	// ID is a stand-in if the caller may not see the transaction: its version, in 64 hex digits.
	ID      string    `json:"id"`
	Version uint64    `json:"version"`
	Height  uint64    `json:"height"`
	Changes []Change  `json:"changes"`
	Time    time.Time `json:"time,omitzero"`
	// Account is empty if the sender is anonymous, or the caller may not see the transaction.
	Account string `json:"account,omitempty"`
	Memo    string `json:"memo,omitempty"`
}

// A Header describes a block.
type Header struct {
	Height           uint64    `json:"height"`
	Hash             string    `json:"hash"`
	Parent           string    `json:"parent"`
	Time             time.Time `json:"time"`
	TransactionCount int       `json:"transaction_count"`
}

// A Block lists those of its transactions that the account may read.
type Block struct {
	Header
	Transactions []Receipt `json:"transactions"`
}

// A Tree is the topology of a view.
type Tree struct {
	Epoch    uint64 `json:"epoch"`
	View     uint64 `json:"view"`
	Revision uint64 `json:"revision"`
	// Mode is "tree", "repaired" or "star".
	Mode    string     `json:"mode"`
	Root    int        `json:"root"`
	Fanout  int        `json:"fanout"`
	Depth   int        `json:"depth"`
	Stretch int        `json:"stretch"`
	Bins    [][]int    `json:"bins"`
	Nodes   []TreeNode `json:"nodes"`
	// Layout is "bins", "map" or "direct". Payload and Votes are "tree" or "everyone", for the way
	// that they last travelled.
	Layout  string `json:"layout,omitempty"`
	Payload string `json:"payload,omitempty"`
	Votes   string `json:"votes,omitempty"`
}

// A TreeNode is one validator's place in a Tree.
type TreeNode struct {
	ID       int    `json:"id"`
	Name     string `json:"name"`
	Parent   *int   `json:"parent"`
	Children []int  `json:"children"`
	Silent   bool   `json:"silent"`
	// RoundTripMS is to its parent, or 0 if it is not known.
	RoundTripMS float64 `json:"round_trip_ms,omitempty"`
}

// Status is where one replica stands, by its own account.
type Status struct {
	// Replica is nil until a newcomer has caught up with its admission.
	Replica   *int   `json:"replica"`
	Chain     string `json:"chain"`
	Epoch     uint64 `json:"epoch"`
	View      uint64 `json:"view"`
	Leader    int    `json:"leader"`
	Height    uint64 `json:"height"`
	Version   uint64 `json:"version"`
	Hash      string `json:"hash"`
	StateRoot string `json:"state_root"`
	Pending   int    `json:"pending"`
	// State is "ready", "catching_up", "no_quorum" or "disk_full".
	State string `json:"state"`
	// Voting is false for an observer, and for a validator that is recovering.
	Voting bool `json:"voting"`
	// Protocol is the chain's.
	Protocol int `json:"protocol"`
}
