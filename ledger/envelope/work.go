package envelope

import (
	"bytes"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// The weights are consensus rules. Each is for the dearest use, as BenchmarkFullBlock in storage measures it.
// They take what is read to be in the system's cache of files, so a block that reads from the disk takes many times as long.
// Nor do they cover all that an admin can ask for: many accounts in one transaction, deleting accounts that have many tokens,
// and checking new members' keys.
const (
	byteWork      = 1
	itemWork      = 600
	signatureWork = 6000
	// p256Work is for a signature in an item that has any of that kind, which no batch makes cheaper.
	p256Work = 24000
	// These are for finding whether a key exists, reading its version, reading its value, and changing it.
	// Each reads a page of the state tree.
	probeWork   = 600
	versionWork = 1000
	readWork    = 3000
	writeWork   = 600
	// bodyWork is for listing a sealed value's body, and finding the accounts of its readers.
	bodyWork = 1200
	// proposalWork is for reading the largest proposal that the ledger holds, and checking a signature on it.
	proposalWork = 250_000
	// payloadByteWork is for parsing JSON.
	payloadByteWork = 2
	// adminByteWork is for checking that keys are usable, at 32 bytes each, or twice that in JSON.
	adminByteWork = 200
	// maxItemWork lets any one transaction into a block. Only admin ops come near it.
	maxItemWork = chain.MaxBlockWork * 3 / 4
	// smallEntryBytes covers every batch of the first release's gateways, which count no work. So these always fit, until there are claims.
	smallEntryBytes = 129 << 10
)

// Work weighs an entry by its framing, which is far cheaper than decoding it. What is malformed
// is weighed up to the fault, since nothing beyond that is executed.
//
// An entry that lacks a body, or has one before the protocol allows, fits in no new block.
func Work(e chain.Entry, v protocol.Version) chain.Work {
	entry, sealed := e.Bytes, len(e.Bodies) > 0
	if sealed && (!v.HasSeals() || !e.Whole()) {
		return chain.Work{Own: chain.MaxBlockWork + 1}
	}
	c, work := cursor(entry), chain.Work{Own: e.Size()*byteWork + len(e.Bodies)*bodyWork}
	if c.byte()&flagGateway != 0 {
		c.number(0)
		work.Own += signatureWork
	}
	claim := 0
	for n := c.number(MaxEntryItems); n > 0 && work.Fits(); n-- {
		item := c.field()
		if len(item) < minItemBytes {
			break
		}
		work = work.Plus(weighItem(item, sealed, v))
		switch item[0] {
		case kindAnonymous, KindBearer, KindSigned, KindLeaf:
			work.Own += claim
		case KindClaim:
			if v.ClaimsWork() {
				claim = ReadClaim(item)
			}
		}
	}
	if len(entry) <= smallEntryBytes && !sealed && !v.ClaimsWork() {
		work.Own = min(work.Own, chain.MaxBlockWork-work.Allowance)
	}
	return work
}

// Work is at least what the submission adds to that of an entry, but for the one proof of its token.
func (s *Submission) Work() chain.Work { return s.WorkAfter(nil) }

// WorkAfter is Work for one that comes straight after another, whose run it may go on with.
func (s *Submission) WorkAfter(before *Submission) chain.Work {
	work := weighItem(s.Encoded, len(s.Bodies) > 0, protocol.Newest)
	if leaf := s.Leaf(); leaf != nil && !leaf.Follows(before.Leaf()) {
		work = work.Plus(weighBytes(maxRunBytes)).Plus(chain.Work{Own: maxRunBytes*byteWork + weighRun(leaf.Signature.Key.IsP256())})
	}
	work.Own += s.Size()*byteWork + len(s.Bodies)*bodyWork
	if s.Claim > 0 {
		work = work.Plus(weighBytes(claimBytes)).Plus(weighBytes(claimBytes)).Plus(chain.Work{Own: s.Claim})
	}
	return work
}

// weighBytes is for any item of a size.
func weighBytes(size int) chain.Work {
	return chain.Work{Own: itemWork, Allowance: min(size*rules.CostPerByte, rules.MaxCost)}
}

func weighItem(item []byte, sealed bool, v protocol.Version) chain.Work {
	c, work := cursor(item), weighBytes(len(item))
	switch c.byte() {
	case KindBearer:
		c.field()
		c.take(tokenPrefixBytes)
		fallthrough
	case kindAnonymous:
		work.Own += weighTransaction(c.field(), sealed)
	case KindRun:
		if v.HasOrganisations() {
			work.Own += weighRun(c.byte() != 0)
		}
	case KindLeaf:
		if account := c.field(); v.HasOrganisations() {
			if isShorthand(c) {
				c = spelledOut(new([maxShorthandBytes]byte), c, account)
				work.Allowance += len(c) * rules.CostPerByte
			}
			work.Own += weighPayload(c) + len(c)*byteWork + weighLookUps(c, v)
		}
	case KindSigned:
		c.field()
		payload := c.field()
		count, each := c.number(txn.MixedSignatures+txn.MaxSignatures), signatureWork
		if count > txn.MixedSignatures && v.HasOrganisations() {
			count, each = count-txn.MixedSignatures, p256Work
		}
		work.Own += weighPayload(payload) + weighLookUps(payload, v) + min(count, txn.MaxSignatures)*(each+len(payload)*byteWork)
	}
	work.Own = min(work.Own, maxItemWork)
	return work
}

// weighTransaction steps over what txn.Transaction.Append wrote. In an entry with no bodies, it weighs an op that
// the second release lacks as that release does, like an admin's, so that the two agree on which blocks fit.
func weighTransaction(c cursor, sealed bool) (work int) {
	c.skip(1)
	c.number(0)
	for n := c.number(txn.MaxConditions); n > 0 && len(c) > 0; n-- {
		test := txn.Test(c.byte())
		c.skip(1)
		c.number(0) // A version, or a flag.
		switch test {
		case txn.TestExists:
			work += probeWork
		case txn.TestVersion:
			work += versionWork
		default:
			c.skip(1)
			work += readWork
		}
	}
	for n := c.number(txn.MaxOps); n > 0 && len(c) > 0; n-- {
		work += writeWork
		switch kind := txn.Kind(c.byte()); {
		case kind == txn.Put:
			c.skipPut()
		case kind == txn.SealedPut && sealed:
			c.skipPut()
			c.skip(c.number(txn.MaxReaders))
			c.take(len(chain.Hash{}))
			c.number(0)
			if keeps := c.byte() != 0; keeps {
				work += 2 * readWork
			}
		case kind == txn.Delete:
			c.skip(1)
		case kind == txn.Add:
			c.skip(4)
			work += readWork
		default:
			return work + n*(readWork+writeWork) + len(c)*adminByteWork
		}
	}
	return work
}

// adminMarks are what a payload must hold to bring keys: such an op's name, or an escape that may hide one.
var adminMarks = [][]byte{[]byte(`put_account"`), []byte(`_member"`), []byte(`\u005`), []byte(`\u006`), []byte(`\u007`)}

// proposalMarks are the like for an op on a proposal.
var proposalMarks = append([][]byte{[]byte(`_proposal"`)}, adminMarks[2:]...)

// weighLookUps is for the proposal or the signers that a payload may name. An escape may hide either, and counts as the dearer.
func weighLookUps(payload []byte, v protocol.Version) int {
	switch {
	case !v.HasOrganisations():
	case hasAny(payload, proposalMarks):
		return proposalWork
	case bytes.Contains(payload, []byte(`gners"`)) && bytes.Contains(payload, []byte(`"signers"`)): // The first search is far quicker, since quotes are everywhere.
		return min(bytes.Count(payload, []byte(",")), txn.MaxSigners) * readWork
	}
	return 0
}

// maxRunBytes is more than the item of a run takes.
const maxRunBytes = 1100

func weighRun(isP256 bool) int {
	if isP256 {
		return p256Work
	}
	return signatureWork
}

// weighPayload parses nothing. Each condition and op is an object within the first, and is taken for the dearest.
func weighPayload(payload []byte) int {
	steps := min(max(bytes.Count(payload, []byte("{"))-1, 0), txn.MaxConditions+txn.MaxOps)
	work := steps*(readWork+writeWork) + len(payload)*payloadByteWork
	if hasAny(payload, adminMarks) {
		work += len(payload) * adminByteWork / 2
	}
	return work
}

// hasAny is for marks that each hold an underscore or a backslash, which most payloads lack.
func hasAny(payload []byte, marks [][]byte) bool {
	if bytes.IndexByte(payload, '_') < 0 && bytes.IndexByte(payload, '\\') < 0 {
		return false
	}
	return slices.ContainsFunc(marks, func(mark []byte) bool { return bytes.Contains(payload, mark) })
}
