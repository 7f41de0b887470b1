package api

import (
	"errors"
	"strings"

	"github.com/kauri-ledger/kauri/internal/state/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// time reads ?at= as microseconds.
func (c *call) time() (micros int64, given bool, err error) {
	if !c.query.Has("at") {
		return 0, false, nil
	}
	if c.query.Get("height") != "" {
		return 0, true, invalidParameter.because("at and height both say which block to read; give one")
	}
	// An offset's + arrives as a space unless it is escaped.
	text := strings.ToUpper(c.query.Get("at"))
	if i := len(text) - len("+00:00"); i > 0 && text[i] == ' ' {
		text = text[:i] + "+" + text[i+1:]
	}
	seconds, nanos, ok := txn.ParseTime(text)
	if !ok {
		return 0, true, invalidParameter.because("at is a time in RFC 3339 with its zone, such as 2030-01-31T12:00:00Z, not %.64q", c.query.Get("at"))
	}
	return seconds*1e6 + nanos/1e3, true, nil
}

// readHeight is ?height=, or the last block at or before ?at=, which is settled by now, or else the latest.
func (k *keyReader) readHeight(c *call) (uint64, error) {
	time, given, err := c.time()
	if err != nil {
		return 0, err
	} else if !given {
		return k.fresh.readHeight(c)
	}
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
