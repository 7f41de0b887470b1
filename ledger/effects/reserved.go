package effects

import (
	"fmt"
	"strconv"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// The ledger keeps its own records as keys that start with a byte which is never
// in UTF-8. So the state root covers them, and no transaction can name them.
const (
	// ReservedPrefix starts all of them.
	ReservedPrefix = "\xf8"
	// AccountPrefix is followed by a name, and holds that account.
	AccountPrefix = ReservedPrefix + "account/"
	// TokenPrefix is followed by a token's hash in hex, and holds its account's name.
	TokenPrefix   = ReservedPrefix + "token/"
	GovernanceKey = ReservedPrefix + "governance"
	// RulesKey holds all the rules, in order of name, once there has been any.
	RulesKey = ReservedPrefix + "rules"
	// FixedThresholdKey exists while the threshold is a number that was chosen, and does not follow the majority.
	FixedThresholdKey = ReservedPrefix + "fixed-threshold"
	// ChangedPrefix is followed by the name of something that admin ops change. Its version is that of the last such change.
	ChangedPrefix = ReservedPrefix + "changed/"
	// ErasurePrefix is followed by the hash of a key, in hex, and holds that key's last erasure.
	ErasurePrefix = ReservedPrefix + "erased/"
	// StaffPrefix is followed by the name of an account that has staff, and holds their number.
	StaffPrefix = ReservedPrefix + "staff/"
	// ProposalPrefix is followed by a proposal's id, and holds it with its first signature. ApprovalsPrefix is too, and holds the others.
	ProposalPrefix, ApprovalsPrefix = ReservedPrefix + "proposal/", ReservedPrefix + "approvals/"
	// AskedPrefix is followed by an account's name, and lists its proposals.
	AskedPrefix = ReservedPrefix + "asked/"
	// SaltKey holds a hash that only those who see every admin transaction can work out.
	SaltKey = ReservedPrefix + "salt"
)

// ProtocolKey holds the first epoch of a protocol after the first, once the chain has
// reached it. It is written once, so pruning and snapshots keep the whole record.
func ProtocolKey(v protocol.Version) string {
	return ReservedPrefix + "protocol/" + strconv.Itoa(int(v))
}

// DecodeAccount reads the value of a key under AccountPrefix.
func DecodeAccount(data []byte) (*txn.Account, error) {
	r := wire.NewReader(data)
	account := txn.ReadAccount(r)
	if err := r.Finish(); err != nil {
		return nil, fmt.Errorf("a stored account: %w", err)
	}
	return &account, nil
}

// EncodeRules gives the value of RulesKey.
func EncodeRules(rules []txn.Rule) []byte {
	return wire.List(nil, rules, func(b []byte, r txn.Rule) []byte { return r.Append(b) })
}

// DecodeRules reads the value of RulesKey. No data is no rules.
func DecodeRules(data []byte) ([]txn.Rule, error) {
	if len(data) == 0 {
		return nil, nil
	}
	r := wire.NewReader(data)
	rules := wire.ReadList(r, txn.MaxRules, txn.ReadRule)
	if err := r.Finish(); err != nil {
		return nil, fmt.Errorf("the stored rules: %w", err)
	}
	return rules, nil
}

// AccountVersion is the version of an account's record plus one, so that the
// accounts of genesis, which come before every transaction, are not taken for absent.
func AccountVersion(record txn.Item) uint64 { return record.Version + 1 }

// ErasureKey has the key's hash, since the key itself may be as long as any.
func ErasureKey(key string) string {
	return ErasurePrefix + chain.Sum("kauri/erased/v1", []byte(key)).String()
}

// EncodeErasure gives the value of a key's ErasureKey.
func EncodeErasure(account string, time int64, key string) []byte {
	return wire.Bytes(wire.Uint64(wire.Bytes(nil, account), uint64(time)), key)
}

// DecodeErasure reads a record under ErasurePrefix, and gives the key that was erased too.
func DecodeErasure(record txn.Item) (_ *txn.Erasure, key string, _ error) {
	r := wire.NewReader(record.Value.Data)
	erasure, key := &txn.Erasure{Account: string(r.Bytes(txn.MaxNameBytes)), Version: record.Version, Time: txn.Time(r.Uint64())}, string(r.Bytes(txn.MaxKeyBytes))
	if err := r.Finish(); err != nil {
		return nil, "", fmt.Errorf("a stored erasure: %w", err)
	}
	return erasure, key, nil
}
