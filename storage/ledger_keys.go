package storage

import (
	"errors"
	"strings"
)

// keysUnder is effects.Reader.Keys, as of a version.
func keysUnder(r reader, prefix string, limit int, version uint64) (keys []string, err error) {
	from, to := bounds(prefix, "")
	err = r.forwards(from, to, version, func(stored storedItem) error {
		// The ledger's own keys sort last.
		if len(keys) >= limit || outsideKeys(stored.Key) {
			return errStop
		}
		keys = append(keys, strings.Clone(stored.Key))
		return nil
	})
	if errors.Is(err, errStop) {
		err = nil
	}
	return keys, err
}

func (s ledgerStore) Keys(prefix string, limit int) ([]string, error) {
	return read(s.engines, func(r reader) ([]string, error) { return keysUnder(r, prefix, limit, newest) })
}

func (p pastReader) Keys(prefix string, limit int) ([]string, error) {
	return read(p.db, func(r reader) ([]string, error) {
		if r.floor > p.at.Header.Height {
			return nil, r.pruned()
		}
		return keysUnder(r, prefix, limit, p.at.LastVersion())
	})
}

func (a *auditor) Keys(prefix string, limit int) ([]string, error) {
	return keysUnder(a.reader, prefix, limit, a.applied.LastVersion())
}
