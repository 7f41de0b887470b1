// Package protocol lists the versions of the rules that replicas must agree on, and
// what each one changes. A protocol decides what blocks mean, and not how they travel.
// Other code asks it about a feature, and never compares numbers.
package protocol

import "fmt"

// A Version is a property of the chain. Zero stands for First.
type Version int

const (
	// First is the protocol of the first release.
	First Version = 1
	// Newest is the last that this build runs. It runs all before it too.
	Newest Version = 3
	// Max bounds the versions that can be named.
	Max Version = 255
)

// Next is the only version that v can be upgraded to.
func (v Version) Next() Version { return max(v, First) + 1 }

// Includes reports whether a chain at v has reached other.
func (v Version) Includes(other Version) bool { return max(v, First) >= other }

// Check gives an error unless this build runs v.
func (v Version) Check() error {
	if v < First || v > Newest {
		return fmt.Errorf("protocol %d is unknown to this version of kauri, which runs %d to %d", v, First, Newest)
	}
	return nil
}

// Format is that of a genesis file that founds a chain at v, and the least of a data folder or
// a backup that has reached it. Every release refuses a format that it does not know.
func (v Version) Format() int { return int(max(v, First)) }

// HasRules reports whether there are rules, co-signers, protected accounts and dry runs.
func (v Version) HasRules() bool { return v >= 2 }

// HidesValues reports whether a sender needs the right to read a key for any op whose outcome under a rule could reveal its value.
func (v Version) HidesValues() bool { return v >= 3 }

// ProvesTokens reports whether a gateway must prove that it was shown an account's token before it writes for that account.
func (v Version) ProvesTokens() bool { return v >= 3 }

// KeepsMajority reports whether the admin threshold can follow the number of admins, so that it stays a majority.
func (v Version) KeepsMajority() bool { return v >= 3 }

// GuardsChanges reports whether an admin op can name what it expects to replace, so that an approval that was held back fails.
func (v Version) GuardsChanges() bool { return v >= 3 }

// ChecksNewRules reports whether a rule is refused if it has a constant that cannot be evaluated, or conserves keys that it does not adopt.
func (v Version) ChecksNewRules() bool { return v >= 3 }

// RulesSeeAccounts reports whether a rule may call is_account.
func (v Version) RulesSeeAccounts() bool { return v >= 3 }

// HasKeyRights reports whether a right may name one key, in place of a prefix.
func (v Version) HasKeyRights() bool { return v >= 3 }

// SaltsState reports whether each admin transaction writes a salt, so that nobody can test a guess against a state root.
func (v Version) SaltsState() bool { return v >= 3 }

// HasSeals reports whether there are sealed values, recipients and erasure, and so whether an entry may have bodies.
func (v Version) HasSeals() bool { return v >= 3 }

// HasOrganisations reports whether there are staff, auditors, thresholds of an account's keys, P-256 keys, batches under one signature and proposals
// on the ledger, whether that records who approved what, and whether the admins' threshold can count accounts.
func (v Version) HasOrganisations() bool { return v >= 3 }

// FollowsMoney reports whether there are memos and conserve_by, and whether a rule may name get_before, change_of, sha256 and memo.
func (v Version) FollowsMoney() bool { return v >= 3 }

// NamesSenders reports whether whoever may read a key sees the id, the sender and the memo of each transaction that writes it.
func (v Version) NamesSenders() bool { return v >= 3 }

// ClaimsWork reports whether an entry pays for costly rules by claiming work, and whether a block's rules read each value once.
// Before that, padding paid for them.
func (v Version) ClaimsWork() bool { return v >= 3 }

// VouchesForKeys is true once every member lets in a peer whose former key has signed for its new one.
func (v Version) VouchesForKeys() bool { return v >= 3 }
