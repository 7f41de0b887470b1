package txn

import (
	"encoding/base64"
	"encoding/hex"
	"strconv"
	"time"

	"bytes"
	"encoding/json"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// FormatTime writes microseconds since 1970 in RFC 3339.
func FormatTime(micros int64) string { return time.UnixMicro(micros).UTC().Format(time.RFC3339Nano) }

// AppendJSON writes a transaction that has passed Check, in the strict grammar.
// Parsing the result gives the same content.
func (t *Transaction) AppendJSON(b []byte) []byte {
	b = optional(optional(append(b, '{'), "nonce", t.Nonce), "memo", t.Memo)
	if t.Expires != 0 {
		b = optional(b, "expires", FormatTime(t.Expires))
	}
	if len(t.Signers) > 0 {
		b = jsonList(field(b, "signers"), t.Signers, AppendString[string])
	}
	if t.AsOf != nil {
		b = strconv.AppendUint(field(b, "as_of"), *t.AsOf, 10)
	}
	if len(t.If) > 0 {
		b = jsonList(field(b, "if"), t.If, appendCondition)
	}
	return append(jsonList(field(b, "ops"), t.Ops, appendOp), '}')
}

func appendCondition(b []byte, c Condition) []byte {
	b = optional(append(b, '{'), "key", c.Key)
	switch c.Test {
	case TestExists:
		b = strconv.AppendBool(field(b, "exists"), c.Exists)
	case TestVersion:
		b = strconv.AppendUint(field(b, "version"), c.Version, 10)
	case TestValue:
		b = c.Value.AppendField(append(b, ','))
	}
	return append(b, '}')
}

// AppendJSON writes the op.
func (op Op) AppendJSON(b []byte) []byte { return appendOp(b, op) }

func appendOp(b []byte, op Op) []byte {
	b = optional(append(b, '{'), "op", op.Kind.String())
	if !op.Kind.IsAdmin() {
		b = optional(b, "key", op.Key)
	}
	switch a := op.Admin; op.Kind {
	case Put:
		if b = op.Value.AppendField(append(b, ',')); op.Sealing != nil {
			b = appendMarshalled(field(b, "sealed"), op.Sealing)
		}
	case Delete, Erase, FollowMajority:
	case Add:
		b = optional(optional(optional(b, "amount", op.Amount), "min", op.Min), "max", op.Max)
	case PutAccount:
		if b = a.Account.AppendJSON(field(b, "account")); a.Version != nil {
			b = strconv.AppendUint(field(b, "version"), *a.Version, 10)
		}
		if a.Previous != nil {
			b = quoteHex(field(b, "previous"), a.Previous[:])
		}
	case DeleteAccount:
		b = optional(b, "name", a.Account.Name)
	case SetThreshold:
		b = strconv.AppendInt(field(b, "threshold"), int64(a.Threshold), 10)
	case AddMember:
		b = a.Member.AppendJSON(field(b, "member"))
	case UpdateMember:
		b = a.Member.AppendJSON(field(appendID(field(b, "id"), a.ID), "member"))
	case RemoveMember:
		b = appendID(field(b, "id"), a.ID)
	case PutRule:
		if b = a.Rule.AppendJSON(field(b, "rule")); a.Adopt != nil {
			b = a.Adopt.appendJSON(field(b, "adopt"))
		}
	case DeleteRule:
		b = optional(b, "name", a.Rule.Name)
	case AskProposal:
		b = quoteHex(field(optional(b, "payload_base64", base64.StdEncoding.EncodeToString(a.Payload)), "signature"), a.Signature[:])
	case ApproveProposal:
		b = quoteHex(field(quoteHex(field(b, "proposal"), a.Proposal[:]), "signature"), a.Signature[:])
	case WithdrawProposal:
		b = quoteHex(field(b, "proposal"), a.Proposal[:])
	case Upgrade:
		b = strconv.AppendInt(field(b, "protocol"), int64(a.Protocol), 10)
	}
	return append(b, '}')
}

// AppendJSON writes the account with all the fields of the first release, and the later ones that are set.
func (a *Account) AppendJSON(b []byte) []byte {
	b = strconv.AppendBool(field(optional(append(b, '{'), "name", a.Name), "admin"), a.Admin)
	if a.Protected {
		b = strconv.AppendBool(field(b, "protected"), true)
	}
	if a.Auditor {
		b = strconv.AppendBool(field(b, "auditor"), true)
	}
	if b = jsonList(field(b, "keys"), a.Keys, quoteKey); a.Threshold > 1 {
		b = strconv.AppendInt(field(b, "threshold"), int64(a.Threshold), 10)
	}
	b = jsonList(field(b, "tokens"), a.Tokens, func(b []byte, h chain.Hash) []byte { return quoteHex(b, h[:]) })
	b = jsonList(field(b, "read"), a.Read, AppendString[string])
	b = jsonList(field(b, "write"), a.Write, AppendString[string])
	if len(a.TokenKeys) > 0 {
		b = jsonList(field(b, "token_keys"), a.TokenKeys, func(b []byte, t TokenKey) []byte {
			b = quoteHex(field(append(b, '{'), "token"), t.Token[:])
			return append(quoteKey(field(b, "key"), t.Key), '}')
		})
	}
	if len(a.ReadKeys) > 0 {
		b = jsonList(field(b, "read_keys"), a.ReadKeys, AppendString[string])
	}
	if len(a.WriteKeys) > 0 {
		b = jsonList(field(b, "write_keys"), a.WriteKeys, AppendString[string])
	}
	if len(a.Recipients) > 0 {
		b = jsonList(field(b, "recipients"), a.Recipients, AppendString[string])
	}
	if a.AnyGateway {
		return append(optional(b, "gateways", "any"), '}')
	}
	return append(jsonList(field(b, "gateways"), a.Gateways, appendID), '}')
}

func quoteKey(b []byte, k Key) []byte { return AppendString(b, k.String()) }

// AppendJSON writes the fields of the descriptor that are set.
func (m *Member) AppendJSON(b []byte) []byte {
	b = optional(optional(append(b, '{'), "name", m.Name), "address", m.Address)
	if m.Identity != (chain.Identity{}) {
		b = quoteHex(field(b, "identity"), m.Identity[:])
	}
	if m.VoteKey != (chain.VoteKey{}) {
		b = quoteHex(field(quoteHex(field(b, "vote_key"), m.VoteKey[:]), "possession"), m.Possession)
	}
	if m.Role == Validator || m.Role == Observer {
		b = optional(b, "role", roleNames[m.Role-1])
	}
	return append(b, '}')
}

// AppendJSON writes s as it is posted.
func (s *Signed) AppendJSON(b []byte) []byte {
	b = append(field(optional(append(b, '{'), "account", s.Account), "payload_base64"), '"')
	b = append(base64.StdEncoding.AppendEncode(b, s.Payload), '"')
	return AppendBodies(append(jsonList(field(b, "signatures"), s.Signatures, appendSignature), '}'), s.Bodies)
}

func appendSignature(b []byte, sig Signature) []byte {
	b = quoteKey(field(append(b, '{'), "key"), sig.Key)
	return append(quoteHex(field(b, "signature"), sig.Signature[:]), '}')
}

// MarshalJSON is AppendJSON.
func (t Transaction) MarshalJSON() ([]byte, error) { return t.AppendJSON(nil), nil }

// MarshalJSON is AppendJSON.
func (a Account) MarshalJSON() ([]byte, error) { return a.AppendJSON(nil), nil }

// MarshalJSON is AppendJSON.
func (m Member) MarshalJSON() ([]byte, error) { return m.AppendJSON(nil), nil }

// MarshalJSON is AppendJSON.
func (s Signed) MarshalJSON() ([]byte, error) { return s.AppendJSON(nil), nil }

// Marshal is json.Marshal, but does not escape <, > and &, which would change a value's stored bytes.
func Marshal(value any) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSuffix(out.Bytes(), []byte("\n")), err
}

// field starts a field of the object that b leaves open.
func field(b []byte, name string) []byte {
	if b[len(b)-1] != '{' {
		b = append(b, ',')
	}
	return append(append(append(b, '"'), name...), '"', ':')
}

// optional writes a string field, unless it is empty.
func optional[T ~string](b []byte, name string, text T) []byte {
	if text == "" {
		return b
	}
	return AppendString(field(b, name), text)
}

func jsonList[T any](b []byte, list []T, appendItem func([]byte, T) []byte) []byte {
	b = append(b, '[')
	for i, item := range list {
		if i > 0 {
			b = append(b, ',')
		}
		b = appendItem(b, item)
	}
	return append(b, ']')
}

func appendID(b []byte, id chain.ID) []byte { return strconv.AppendUint(b, uint64(id), 10) }

func quoteHex(b, data []byte) []byte { return append(hex.AppendEncode(append(b, '"'), data), '"') }

// AppendFields appends the item's value as Value.AppendField does, and its seal if it has one.
func (item *Item) AppendFields(b []byte) []byte {
	if b = item.Value.AppendField(b); item.Seal == nil {
		return b
	}
	return appendMarshalled(field(b, "sealed"), item.Seal)
}

// AppendBodies adds bodies, if there are any, to the JSON of a plain or signed transaction.
func AppendBodies(request []byte, bodies [][]byte) []byte {
	if len(bodies) == 0 {
		return request
	}
	return append(appendMarshalled(field(request[:len(request)-len("}")], "bodies"), bodies), '}')
}

// appendMarshalled is for what always encodes.
func appendMarshalled(b []byte, value any) []byte {
	text, _ := json.Marshal(value)
	return append(b, text...)
}
