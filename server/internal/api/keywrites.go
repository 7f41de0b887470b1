package api

import (
	"errors"
	"mime"
	"net/http"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

func (s *submitter) putKey(c *call) error {
	w, err := s.newKeyWrite(c, txn.Put)
	if err != nil {
		return err
	}
	mediaType, _, _ := mime.ParseMediaType(c.r.Header.Get("Content-Type")) // What is malformed is not labelled JSON.
	limit := bytesLimit
	if mediaType == "application/json" || strings.HasSuffix(mediaType, "+json") {
		limit = jsonValueLimit
	}
	value := &w.Ops[0].Value
	if value.Data, err = s.readToParse(c, limit); err == nil && limit.text {
		*value, err = txn.ParseValue(value.Data)
	}
	if err != nil {
		return err
	}
	return s.submitKeyWrite(c, w)
}

func (s *submitter) deleteKey(c *call) error {
	w, err := s.newKeyWrite(c, txn.Delete)
	if err != nil {
		return err
	}
	return s.submitKeyWrite(c, w)
}

// A keyWrite is a transaction of one op, and the headers that are to become its conditions.
type keyWrite struct {
	txn.Transaction
	preconditions
}

func (s *submitter) newKeyWrite(c *call, kind txn.Kind) (w keyWrite, err error) {
	key, err := c.key("/v1/kv")
	if err != nil {
		return w, err
	}
	w.Ops = []txn.Op{{Kind: kind, Key: key}}
	if w.preconditions, err = parsePreconditions(c.r); err != nil {
		return w, err
	}
	return w, s.acceptingWrites(c)
}

func (s *submitter) submitKeyWrite(c *call, w keyWrite) error {
	var exact bool
	if w.If, exact = w.conditions(w.Ops[0].Key); !exact {
		if err := s.pinVersion(c, &w); err != nil {
			return err
		}
	}
	return s.submitOne(c, txn.Request{Transaction: w.Transaction}, http.StatusPreconditionFailed)
}

// pinVersion tests the headers against the key as it is now, and makes the write
// depend on its staying so.
func (s *submitter) pinVersion(c *call, w *keyWrite) error {
	key := w.Ops[0].Key
	if err := c.applyIdempotencyKey(&w.Transaction); err != nil {
		return err
	}
	if !s.fresh.catchUp(c) {
		return noQuorum.because("this replica cannot confirm the key's version with a quorum; nothing was submitted, so try another")
	}
	if err := s.callers.identify(c); err != nil {
		return err
	}
	if err := c.caller.requireRead(key); err != nil {
		return err
	}
	item, err := s.store.Get(key, s.fresh.height())
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	// In this order, a first attempt that moved the version is sure to be found.
	if retry, err := s.repeatFirstAttempt(c, w); retry || err != nil {
		return err
	}
	if w.check(item.Version) != http.StatusOK {
		return preconditionFailed(key, item.Version)
	}
	w.If = hasVersion(key, item.Version)
	return nil
}

// repeatFirstAttempt reports whether the nonce has been used. If that was for the same
// write, it pins the version that was pinned then, so that a retry gets the first outcome.
func (s *submitter) repeatFirstAttempt(c *call, w *keyWrite) (used bool, err error) {
	this := s.attribute(c, txn.Request{Transaction: w.Transaction})
	if this.refusal != nil || !this.mayRepeat {
		return false, this.refusal
	}
	receipt, err := s.store.Receipt(this.submission.ID)
	if errors.Is(err, storage.ErrNotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	versions := w.match.versions // They are all that there is to go by, once the block is pruned.
	if first, err := s.store.Transaction(receipt); err == nil && len(first.Transaction.If) == 1 {
		versions = []uint64{first.Transaction.If[0].Version}
	}
	for _, version := range versions {
		w.If = hasVersion(w.Ops[0].Key, version)
		if again := s.attribute(c, txn.Request{Transaction: w.Transaction}); again.refusal == nil && again.submission.Content == receipt.Content && w.check(version) == http.StatusOK {
			return true, nil
		}
	}
	p := errNonceReused(receipt.Version)
	p.ID = &receipt.ID
	return true, p
}
