package api

import (
	"net/http"
	"strconv"

	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/storage"
)

func (r *records) listBlocks(c *call) error {
	from, err := c.number("from", 0)
	if err != nil {
		return err
	}
	page, err := c.newPage()
	if err != nil {
		return err
	}
	next := lastPage
	for height, latest := from, r.height(); height <= latest; height++ {
		block, err := r.store.Summary(height)
		if err != nil {
			return err
		}
		if !page.add(func(b []byte) []byte { return append(openHeader(b, &block, &c.caller), '}') }) {
			next = strconv.FormatUint(height, 10)
			break
		}
	}
	return c.reply(http.StatusOK, append(page.end(next), '}'))
}

// blockHeight finds the block that a question names, among those up to a height.
func (r *records) blockHeight(q *proofcore.Question, latest uint64) (height uint64, err error) {
	if height = latest; q.Height != nil {
		height = *q.Height
	} else if len(q.IDs) > 0 {
		height, err = r.store.HeightOf(q.IDs[0])
	}
	if err == nil && height > latest {
		err = storage.ErrNotFound
	}
	return height, orMissing(err, blockNotFound, "there is no such block; the latest height is %d", latest)
}

func (r *records) getBlock(c *call) error {
	var q proofcore.Question
	if err := q.NameBlock(c.param("block")); err != nil {
		return invalidParameter.because("%v", err)
	}
	height, err := r.blockHeight(&q, r.height())
	if err != nil {
		return err
	}
	block, err := r.store.Summary(height)
	if err != nil {
		return err
	}
	reply := append(openHeader(nil, &block, &c.caller), `,"transactions":[`...)
	if block.Count > 0 {
		for ordered, err := range r.store.Transactions(block.FirstVersion, block.LastVersion()) {
			if err != nil {
				return err
			}
			if c.caller.maySee(ordered.Submission) {
				reply = openFullReceipt(separate(reply), r.store, &ordered.Receipt, &ordered.Submission.Transaction)
				reply = append(appendAccount(reply, ordered.Submission), '}')
			}
		}
	}
	return c.reply(http.StatusOK, append(reply, "]}"...))
}

// separate puts a comma before any element of a list but the first.
func separate(b []byte) []byte {
	if b[len(b)-1] == '[' {
		return b
	}
	return append(b, ',')
}
