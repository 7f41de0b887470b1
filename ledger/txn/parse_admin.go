package txn

import (
	"bytes"
	"math"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
)

var (
	accountFields  = []string{"name", "admin", "protected", "keys", "tokens", "read", "write", "gateways", "token_keys", "read_keys", "write_keys", "recipients", "auditor", "threshold"}
	tokenKeyFields = []string{"token", "key"}
	memberFields   = []string{"name", "address", "identity", "vote_key", "possession", "role"}
)

func (s *scanner) adminField(a *Admin, name string) {
	switch name {
	case "account":
		a.Account = s.account()
	case "version":
		a.Version = new(s.integer(math.MaxUint64))
	case "previous":
		a.Previous = new(chain.Hash)
		s.hex(a.Previous[:])
	case "name":
		a.Account.Name = string(s.text())
	case "threshold":
		a.Threshold = int(s.integer(MaxSignatures))
	case "id":
		a.ID = chain.ID(s.integer(maxID))
	case "member":
		a.Member = s.member()
	case "rule":
		a.Rule = s.rule()
	case "adopt":
		a.Adopt = s.adoption()
	case "proposal":
		s.hex(a.Proposal[:])
	case "payload_base64":
		a.Payload = s.base64()
	case "signature":
		s.hex(a.Signature[:])
	case "protocol":
		a.Protocol = protocol.Version(s.integer(uint64(protocol.Max)))
	}
}

func (s *scanner) account() (a Account) {
	digest := func() (h chain.Hash) {
		s.hex(h[:])
		return h
	}
	present := s.object(accountFields, func(name string) {
		switch name {
		case "name":
			a.Name = string(s.text())
		case "admin":
			a.Admin = s.boolean()
		case "protected":
			if a.Protected = s.boolean(); !a.Protected {
				s.idleField = name
			}
		case "auditor":
			a.Auditor, s.thirdField = s.boolean(), name
		case "threshold":
			if a.Threshold, s.thirdField = int(s.integer(MaxListItems)), name; a.Threshold == 1 {
				a.Threshold = 0
			}
		case "keys":
			s.list(MaxListItems, func() { a.Keys = append(a.Keys, s.publicKey()) })
		case "tokens":
			s.list(MaxListItems, func() { a.Tokens = append(a.Tokens, digest()) })
		case "read":
			s.list(MaxListItems, func() { a.Read = append(a.Read, string(s.text())) })
		case "write":
			s.list(MaxListItems, func() { a.Write = append(a.Write, string(s.text())) })
		case "token_keys":
			s.list(MaxListItems, func() { a.TokenKeys = append(a.TokenKeys, s.tokenKey()) })
			s.thirdField = name
		case "read_keys":
			s.list(MaxListItems, func() { a.ReadKeys = append(a.ReadKeys, string(s.text())) })
			s.thirdField = name
		case "write_keys":
			s.list(MaxListItems, func() { a.WriteKeys = append(a.WriteKeys, string(s.text())) })
			s.thirdField = name
		case "recipients":
			s.list(MaxRecipients, func() { a.Recipients = append(a.Recipients, string(s.text())) })
			s.thirdField = name
		case "gateways":
			if a.AnyGateway = s.peek() == '"'; a.AnyGateway {
				s.choice("gateways", []string{"any"})
				return
			}
			s.list(MaxListItems, func() { a.Gateways = append(a.Gateways, chain.ID(s.integer(maxID))) })
		}
	})
	if !present.has(accountFields, "gateways") {
		a.AnyGateway = !a.Admin
	}
	return a
}

func (s *scanner) publicKey() (key Key) {
	s.peek()
	start := s.pos
	if text := s.text(); !bytes.HasPrefix(text, []byte(p256Prefix)) {
		s.hexOf(text, start, key.Point[:])
	} else if err := key.UnmarshalText(text); err != nil || s.strict && key.String() != view(text) {
		s.failAt(start, invalid("expected %s and the 66 lower-case hex digits of a compressed point", p256Prefix))
	}
	return key
}

func (s *scanner) tokenKey() (t TokenKey) {
	present := s.object(tokenKeyFields, func(name string) {
		if name == "token" {
			s.hex(t.Token[:])
		} else {
			s.hex(t.Key.Point[:])
		}
	})
	if present != 1<<len(tokenKeyFields)-1 {
		s.failAt(s.pos, invalid(`a token's key needs "token" and "key"`))
	}
	return t
}

func (s *scanner) member() (m Member) {
	s.object(memberFields, func(name string) {
		switch name {
		case "name":
			m.Name = string(s.text())
		case "address":
			m.Address = string(s.text())
		case "identity":
			s.hex(m.Identity[:])
		case "vote_key":
			s.hex(m.VoteKey[:])
		case "possession":
			m.Possession = make([]byte, possessionBytes)
			s.hex(m.Possession)
		case "role":
			m.Role = Role(s.choice("role", roleNames) + 1)
		}
	})
	return m
}

// unmarshal runs read on a copy of data, which encoding/json may reuse.
func unmarshal(data []byte, read func(*scanner)) error {
	s := scanner{data: bytes.Clone(data)}
	read(&s)
	if s.end(); s.err != nil {
		s.err.Line, s.err.Column = 0, 0 // They would count from the fragment, not the file.
	}
	return s.err.orNil()
}

// UnmarshalJSON reads an account. With no "gateways", an admin trusts none and
// any other account trusts all.
func (a *Account) UnmarshalJSON(data []byte) error {
	return unmarshal(data, func(s *scanner) { *a = s.account() })
}

// UnmarshalJSON reads a descriptor.
func (m *Member) UnmarshalJSON(data []byte) error {
	return unmarshal(data, func(s *scanner) { *m = s.member() })
}

// UnmarshalJSON reads and checks a plain transaction.
func (t *Transaction) UnmarshalJSON(data []byte) error {
	return unmarshal(data, func(s *scanner) { *t = s.request(transactionFields).Transaction })
}

// CheckFields gives an *Error unless data is one JSON object whose fields are
// among names, in any letter case, each at most once. encoding/json checks less.
func CheckFields(data []byte, names []string) error {
	s := scanner{data: data}
	s.object(names, func(string) { s.skip(2 * MaxNesting) })
	s.end()
	return s.err.orNil()
}
