package api

import (
	"errors"
	"net/http"

	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// maxAuthorBytes ends a page of history whose transactions are large, since each is read to learn who may see it.
// Those that the caller may not see end only its turn, or the page's length would give their size away.
const maxAuthorBytes = 4 * maxPageBytes

// An author is the transaction that made a change, as far as the caller may see it.
type author struct {
	receipt txn.Receipt
	seen    bool
	account string
	bytes   int
}

func (k *keyReader) authorOf(c *call, item *txn.Item) (by author, err error) {
	if by.receipt, err = k.store.Writer(item); err != nil {
		return by, err
	}
	submission, err := k.store.Transaction(by.receipt)
	if errors.As(err, new(*storage.PrunedError)) {
		by.seen = c.caller.readsAll()
		return by, nil
	} else if err != nil {
		return by, err
	}
	by.seen, by.account, by.bytes = c.caller.maySee(submission), submission.Account, len(submission.Encoded)
	return by, nil
}

// appendTo gives everyone the time, as the block's header does.
func (by *author) appendTo(b []byte) []byte {
	if b = appendTime(b, by.receipt.Time); !by.seen {
		return b
	}
	if b = appendHash(b, "id", by.receipt.ID); by.account != "" {
		b = appendText(b, "account", by.account)
	}
	return b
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
	page, position := newPage(q.Limit), proofcore.Cursor{At: q.From}
	if q.From > 0 {
		position.Key = key
	}
	next, bytesRead, bytesHidden, firstPage := lastPage, 0, 0, position.Key == ""
	for item, err := range k.store.History(key, position.At) {
		if err != nil {
			return err
		}
		if page.full() || bytesRead > maxAuthorBytes {
			next = position.JSON()
			break
		}
		by, err := k.authorOf(c, &item)
		if err != nil {
			return err
		}
		if by.seen {
			bytesRead += by.bytes
		} else if bytesHidden += by.bytes; bytesHidden > maxAuthorBytes {
			bytesHidden = 0
			if c.endTurn(); !c.takeTurn(c.limits.readTurns) {
				return errTooManyReads
			}
		}
		if !page.add(func(b []byte) []byte { return append(by.appendTo(openItem(b, &item)), '}') }) {
			next = position.JSON()
			break
		}
		position = proofcore.Cursor{At: item.Version, Key: key}
	}
	lowest := k.store.Lowest()
	if lowest == 0 {
		return c.reply(http.StatusOK, append(page.end(next), '}'))
	}
	floor, err := k.store.Summary(lowest - 1)
	if err != nil {
		return err
	}
	// Pruning leaves no sign of a key that was deleted, so any key may have had more versions, unless
	// nothing comes before its oldest. The page after is gone, but another replica may have it.
	if position.Key == "" {
		position = proofcore.Cursor{At: floor.LastVersion() + 1, Key: key}
	}
	if next == lastPage && position.At > 1 && floor.LastVersion() > 0 {
		if page.items == 0 && !firstPage {
			return errHistoryPruned(lowest)
		}
		next = position.JSON()
	}
	return c.reply(http.StatusOK, append(appendNumber(page.end(next), "lowest_height", lowest), '}'))
}

func errHistoryPruned(lowest uint64) error {
	p := pruned.because("this replica keeps only height %d and above, so the key may have earlier versions that are gone; ask a replica that keeps more", lowest)
	p.LowestHeight = &lowest
	return p
}
