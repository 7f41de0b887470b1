package api

import (
	"encoding/hex"
	"strconv"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Replies that are frequent, or hold stored values, are appended by hand. A
// function named open… leaves its object open for more fields.

func appendName(b []byte, name string) []byte {
	if b[len(b)-1] != '{' {
		b = append(b, ',')
	}
	return append(append(append(b, '"'), name...), '"', ':')
}

func appendNumber(b []byte, name string, n uint64) []byte {
	return strconv.AppendUint(appendName(b, name), n, 10)
}

func appendText(b []byte, name, text string) []byte {
	return txn.AppendString(appendName(b, name), text)
}

func appendUnlessEmpty(b []byte, name, text string) []byte {
	if text == "" {
		return b
	}
	return appendText(b, name, text)
}

func appendHash(b []byte, name string, h chain.Hash) []byte {
	return append(hex.AppendEncode(append(appendName(b, name), '"'), h[:]), '"')
}

func appendTime(b []byte, micros int64) []byte {
	return append(time.UnixMicro(micros).UTC().AppendFormat(append(b, `,"time":"`...), time.RFC3339Nano), '"')
}

func openPending(b []byte, id chain.Hash) []byte {
	return append(appendHash(append(b, '{'), "id", id), `,"state":"pending"`...)
}

// appendPending gives the sender the nonce, which this replica may have made, since only that makes a retry safe.
func appendPending(b []byte, s *envelope.Submission) []byte {
	return append(appendText(openPending(b, s.ID), "nonce", s.Transaction.Nonce), '}')
}

// appendRejected takes nil for the id if the reply has none.
func appendRejected(b []byte, id *chain.Hash, why *problem) []byte {
	b = appendText(append(b, `{"state":"rejected"`...), "code", string(why.Code))
	if id != nil {
		b = appendHash(b, "id", *id)
	}
	return append(appendText(b, "detail", why.Detail), '}')
}

func openReceipt(b []byte, r *txn.Receipt) []byte {
	b = appendText(appendHash(append(b, '{'), "id", r.ID), "state", r.State())
	b = appendNumber(appendNumber(b, "height", r.Height), "index", uint64(r.Index))
	b = appendTime(appendNumber(b, "version", r.Version), r.Time)
	if r.Failure != 0 {
		if b = appendText(b, "code", r.Failure.String()); r.Failure != txn.Expired {
			b = appendNumber(b, "culprit", uint64(r.Culprit))
		}
	}
	return b
}

func appendAccount(b []byte, s *envelope.Submission) []byte {
	return appendUnlessEmpty(b, "account", s.Account)
}

func openChange(b []byte, item *txn.Item) []byte {
	if b = appendText(append(b, '{'), "key", item.Key); item.Deleted {
		return append(b, `,"deleted":true`...)
	}
	return item.AppendFields(append(b, ','))
}

func appendPlace(b []byte, item *txn.Item) []byte {
	return appendNumber(appendNumber(b, "version", item.Version), "height", item.Height)
}

func openItem(b []byte, item *txn.Item) []byte { return appendPlace(openChange(b, item), item) }

func appendItem(b []byte, item *txn.Item) []byte { return append(openItem(b, item), '}') }

func appendBareItem(b []byte, item *txn.Item) []byte {
	return append(appendPlace(appendText(append(b, '{'), "key", item.Key), item), '}')
}

// stateRoot is zero unless the caller may read every key. The root is a hash of all of them, so
// whoever knows the rest of a small ledger could test guesses at one value against it.
func (c *caller) stateRoot(block *effects.Summary) chain.Hash {
	if !c.readsAll() {
		return chain.Hash{}
	}
	return block.Checkpoint.State
}

func openHeader(b []byte, block *effects.Summary, reader *caller) []byte {
	b = appendHash(appendNumber(append(b, '{'), "height", block.Header.Height), "hash", block.Checkpoint.Block)
	b = appendTime(appendHash(b, "parent", block.Header.Parent), block.Header.Time)
	return appendHash(appendNumber(b, "transaction_count", uint64(block.Count)), "state_root", reader.stateRoot(block))
}

func etag(version uint64) string { return `"` + strconv.FormatUint(version, 10) + `"` }
