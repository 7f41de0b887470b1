package api

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain"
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

func (r *records) blockHeight(name string) (uint64, error) {
	var hash chain.Hash
	if strings.EqualFold(name, "latest") {
		return r.height(), nil
	}
	if hash.UnmarshalText([]byte(name)) == nil {
		height, err := r.store.HeightOf(hash)
		return height, orMissing(err, blockNotFound, "no committed block has that hash")
	}
	height, err := strconv.ParseUint(name, 10, 64)
	if err != nil {
		return 0, invalidParameter.because("a block is named by its height, its hash of 64 hex digits, or latest, not %.80q", name)
	}
	if latest := r.height(); height > latest {
		return 0, blockNotFound.because("the latest height is %d", latest)
	}
	return height, nil
}

func (r *records) getBlock(c *call) error {
	height, err := r.blockHeight(c.param("block"))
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
				reply = breachOf(r.store, &ordered.Receipt, &ordered.Submission.Transaction).appendTo(openReceipt(separate(reply), &ordered.Receipt))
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
