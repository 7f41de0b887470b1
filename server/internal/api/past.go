package api

import (
	"errors"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// time reads ?at= as microseconds, or gives nil.
func (c *call) time() (*int64, error) { return orInvalid(c.parameters().Time()) }

// readHeight is ?height=, or the last block at or before ?at=, which is settled by now, or else the latest.
func (k *keyReader) readHeight(c *call) (uint64, error) {
	at, err := c.time()
	if err != nil {
		return 0, err
	} else if at == nil {
		return k.fresh.readHeight(c)
	}
	return k.heightAt(*at)
}

func (k *keyReader) heightAt(time int64) (uint64, error) {
	height, err := k.store.HeightAt(time)
	if errors.Is(err, storage.ErrNotFound) {
		genesis, err := k.store.Summary(0)
		if err != nil {
			return 0, err
		}
		return 0, invalidParameter.because("at is before the ledger was founded, at %s", txn.FormatTime(genesis.Header.Time))
	}
	if lowest := k.store.Lowest(); err == nil && height+1 < lowest {
		floor, err := k.store.Summary(lowest - 1)
		if err != nil {
			return 0, err
		}
		p := pruned.because("this replica has pruned that time, and can read from %s on; try one that keeps more", txn.FormatTime(floor.Header.Time))
		p.LowestHeight = &lowest
		return 0, p
	}
	return height, err
}
