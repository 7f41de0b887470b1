package api

import (
	"errors"
	"iter"
	"net/http"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// maxAuthorBytes ends a page of history from before protocol 3, where each transaction is read to learn who may see it.
// Those that the caller may not see end only its turn, or the page's length would give their size away.
const maxAuthorBytes = 4 * maxPageBytes

// A version is an item of a key's history, with what the caller may know of its transaction.
type version struct {
	proofcore.Item
	// read is the size of that transaction, if it had to be read.
	read int
}

func (v *version) hidden() bool { return v.ID == chain.Hash{} }

func (v *version) appendTo(b []byte) []byte {
	b = appendTime(openItem(b, &v.Item.Item), v.Time)
	if !v.hidden() {
		b = appendHash(b, "id", v.ID)
	}
	return append(appendUnlessEmpty(appendUnlessEmpty(appendUnlessEmpty(b, "account", v.Account), "memo", v.Memo), "change", string(v.Change)), '}')
}

// namesSenders reports whether whoever may read a change in a block may know who made it.
func namesSenders(store *storage.DB, height uint64) (bool, error) {
	v, err := store.ProtocolAt(height)
	return v.NamesSenders(), err
}

// versionOf gives everyone the time, as the block's header does.
func (k *keyReader) versionOf(c *caller, r *storage.Revision) (version, error) {
	v := version{Item: proofcore.Item{Item: r.Item, Time: r.Receipt.Time, Change: r.Change}}
	seen, err := namesSenders(k.store, r.Height)
	if seen = seen || c.oversees(); err == nil && !seen {
		var submission *envelope.Submission
		if submission, err = k.store.Transaction(r.Receipt); err == nil {
			seen, v.read = c.maySee(submission), len(submission.Encoded)
		} else if errors.As(err, new(*storage.PrunedError)) {
			seen, err = c.readsAll(), nil
		}
	}
	if seen {
		v.ID, v.Account, v.Memo = r.Receipt.ID, r.Account, r.Memo
	}
	return v, err
}

// versionBefore is the last version of the blocks that are dated before a time, in microseconds.
func (k *keyReader) versionBefore(time int64) (uint64, error) {
	height, err := k.store.HeightAt(time - 1)
	if errors.Is(err, storage.ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	block, err := k.store.Summary(height)
	return block.LastVersion(), err
}

// spanOf gives the versions that a question asks for, among those up to the last.
func (k *keyReader) spanOf(q *proofcore.Question, last uint64) (storage.Span, error) {
	span := storage.Span{Above: q.Above, Below: min(q.From-1, last) + 1, OldestFirst: q.OldestFirst}
	if q.Since != nil {
		earlier, err := k.versionBefore(*q.Since)
		if span.Above = max(span.Above, earlier); err != nil {
			return span, err
		}
	}
	if q.Until != nil {
		within, err := k.versionBefore(*q.Until)
		if span.Below = min(span.Below, within+1); err != nil {
			return span, err
		}
	}
	return span, nil
}

func (k *keyReader) versions(c *caller, key string, span storage.Span) iter.Seq2[version, error] {
	return func(yield func(version, error) bool) {
		for r, err := range k.store.History(key, span) {
			var v version
			if err == nil {
				v, err = k.versionOf(c, &r)
			} else if errors.As(err, new(*storage.PrunedError)) {
				err = k.errHistoryPruned()
			}
			if !yield(v, err) {
				return
			}
		}
	}
}

// prunedPart gives the version below which pruning may have taken some of what is left of a span, or 0.
// It leaves no sign of a key that was deleted, so that may be so of any key.
func (k *keyReader) prunedPart(rest storage.Span) (uint64, error) {
	lowest := k.store.Lowest()
	if lowest == 0 || rest.OldestFirst {
		return 0, nil
	}
	floor, err := k.store.Summary(lowest - 1)
	if below := min(rest.Below, floor.LastVersion()+1); err == nil && below-1 > rest.Above {
		return below, nil
	}
	return 0, err
}

func (k *keyReader) getHistory(c *call) error {
	key, err := c.readableKey("/v1/history")
	if err != nil {
		return err
	}
	q, err := c.question(proofcore.History, key)
	if err != nil {
		return err
	}
	span, err := k.spanOf(&q, k.store.Ledger().Head().LastVersion())
	if err != nil {
		return err
	}
	page, next, last, bytesRead, bytesHidden := newPage(q.Limit), lastPage, span.Below, 0, 0
	for v, err := range k.versions(&c.caller, key, span) {
		if err != nil {
			return err
		}
		if bytesRead > maxAuthorBytes || !page.add(v.appendTo) {
			next = q.HistoryCursor(last).JSON()
			break
		}
		if last = v.Version; !v.hidden() {
			bytesRead += v.read
		} else if bytesHidden += v.read; bytesHidden > maxAuthorBytes {
			bytesHidden = 0
			if err := c.pause(); err != nil {
				return err
			}
		}
	}
	span.Below = last
	switch below, err := k.prunedPart(span); {
	case err != nil:
		return err
	case next != lastPage || below == 0:
	case page.items == 0 && q.From > 0:
		return k.errHistoryPruned()
	default: // The page after is gone, but another replica may have it.
		next = q.HistoryCursor(below).JSON()
	}
	reply := page.end(next)
	if lowest := k.store.Lowest(); lowest > 0 {
		reply = appendNumber(reply, "lowest_height", lowest)
	}
	return c.reply(http.StatusOK, append(reply, '}'))
}

func (k *keyReader) errHistoryPruned() error {
	lowest := k.store.Lowest()
	floor, err := k.store.Summary(max(lowest, 1) - 1)
	if err != nil {
		return err
	}
	p := pruned.because("this replica keeps only height %d and above, so the key may have earlier versions that are gone; ask a replica that keeps more, or give a since that is after %s",
		lowest, txn.FormatTime(floor.Header.Time))
	p.LowestHeight = &lowest
	return p
}
