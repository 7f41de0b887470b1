package storage

import (
	"bytes"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// SaveEvidence stores evidence durably, once for each view.
func (db *DB) SaveEvidence(evidence report.Evidence) error {
	e, err := db.use()
	if err != nil {
		return err
	}
	defer e.users.Done()
	batch := e.NewBatch()
	storeEvidence(batch, evidence)
	return e.write(batch, true)
}

func storeEvidence(to sink, evidence report.Evidence) {
	b := wire.Uvarint(wire.Uvarint(wire.Uvarint(nil, evidence.Epoch), evidence.View), uint64(evidence.Leader))
	for _, round := range evidence.Rounds {
		b = wire.Bytes(wire.Bytes(round.Tip.Append(b), round.Signed), round.Signature)
	}
	set(to, wire.Uint64(numberKey(evidenceTable, evidence.Epoch), evidence.View), b)
}

// Evidence gives up to limit pieces of evidence, newest first.
func (db *DB) Evidence(limit int) ([]report.Evidence, error) {
	return read(db, func(r reader) (list []report.Evidence, err error) {
		err = r.scan([]byte{evidenceTable}, []byte{evidenceTable + 1}, func(it *pebble.Iterator) error {
			for it.Last(); it.Valid() && len(list) < limit; it.Prev() {
				in := wire.NewReader(bytes.Clone(it.Value()))
				evidence := report.Evidence{Epoch: in.Uvarint(), View: in.Uvarint(), Leader: chain.ID(in.Int(math.MaxInt32))}
				for i := range evidence.Rounds {
					evidence.Rounds[i] = report.SignedRound{Tip: chain.ReadRef(in), Signed: in.Bytes(in.Len()), Signature: in.Bytes(in.Len())}
				}
				if in.Finish() != nil {
					return damaged("record %x: %v", it.Key(), in.Err())
				}
				list = append(list, evidence)
			}
			return nil
		})
		return list, err
	})
}
