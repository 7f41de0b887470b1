package envelope

import (
	"bytes"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// The weights are consensus rules. Each is for the dearest use, as BenchmarkFullBlock in storage measures it.
const (
	byteWork      = 1
	itemWork      = 600
	signatureWork = 6000
	// These are for finding whether a key exists, reading its version, reading its value, and changing it.
	// Each reads a page of the state tree.
	probeWork   = 600
	versionWork = 1000
	readWork    = 3000
	writeWork   = 600
	// payloadByteWork is for parsing JSON.
	payloadByteWork = 2
	// adminByteWork is for checking that keys are usable, at 32 bytes each, or twice that in JSON.
	adminByteWork = 200
	// maxItemWork lets any one transaction into a block. Only admin ops come near it.
	maxItemWork = chain.MaxBlockWork * 3 / 4
	// smallEntryBytes covers every batch of the first release's gateways, which count no work. So these always fit.
	smallEntryBytes = 129 << 10
)

// Work weighs an entry by its framing, which is far cheaper than decoding it. What is malformed
// is weighed up to the fault, since nothing beyond that is executed.
func Work(entry []byte) chain.Work {
	c, work := cursor(entry), chain.Work{Own: len(entry) * byteWork}
	if c.byte()&flagGateway != 0 {
		c.number(0)
		work.Own += signatureWork
	}
	for n := c.number(MaxEntryItems); n > 0 && work.Fits(); n-- {
		item := c.field()
		if len(item) < minItemBytes {
			break
		}
		work = work.Plus(weighItem(item))
	}
	if len(entry) <= smallEntryBytes {
		work.Own = min(work.Own, chain.MaxBlockWork-work.Allowance)
	}
	return work
}

// Work is at least what the submission adds to that of an entry, but for the one proof of its token.
func (s *Submission) Work() chain.Work {
	work := weighItem(s.Encoded)
	work.Own += s.Size() * byteWork
	if s.Padding > 0 {
		work = work.Plus(weighPadding(s.Padding))
	}
	return work
}

func weighPadding(size int) chain.Work {
	return chain.Work{Own: itemWork, Allowance: min(size*rules.CostPerByte, rules.MaxCost)}
}

func weighItem(item []byte) chain.Work {
	c, work := cursor(item), weighPadding(len(item))
	switch c.byte() {
	case KindBearer:
		c.field()
		c.take(tokenPrefixBytes)
		fallthrough
	case kindAnonymous:
		work.Own += weighTransaction(c.field())
	case KindSigned:
		c.field()
		payload := c.field()
		work.Own += weighPayload(payload) + c.number(txn.MaxSignatures)*(signatureWork+len(payload)*byteWork)
	}
	work.Own = min(work.Own, maxItemWork)
	return work
}

// weighTransaction steps over what txn.Transaction.Append wrote.
func weighTransaction(c cursor) (work int) {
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
		switch work += writeWork; txn.Kind(c.byte()) {
		case txn.Put:
			c.skip(1)
			c.byte()
			c.skip(1)
		case txn.Delete:
			c.skip(1)
		case txn.Add:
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

// weighPayload parses nothing. Each condition and op is an object within the first, and is taken for the dearest.
func weighPayload(payload []byte) int {
	steps := min(max(bytes.Count(payload, []byte("{"))-1, 0), txn.MaxConditions+txn.MaxOps)
	work := steps*(readWork+writeWork) + len(payload)*payloadByteWork
	for _, mark := range adminMarks {
		if bytes.Contains(payload, mark) {
			return work + len(payload)*adminByteWork/2
		}
	}
	return work
}
