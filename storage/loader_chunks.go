package storage

import (
	"errors"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/merkle"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func (l *Loader) addFinality(batch *pebble.Batch, in *wire.Reader, next *chunkRequest) error {
	var f proofcore.Finality
	for n := in.Count(in.Len()); n > 0 && in.Err() == nil; n-- {
		f.Epochs = append(f.Epochs, proofcore.ReadHandover(in))
	}
	last := proofcore.ReadHandover(in)
	f.Checkpoint, f.Certificate = last.Checkpoint, last.Certificate
	if in.Finish() != nil || f.Checkpoint.Height != next.height || last.Validators.Hash() != f.Checkpoint.Validators {
		return badChunk("it is not the checkpoint of height %d with its validators", next.height)
	}
	if _, err := l.verifier.VerifyFinality(&f); err != nil {
		return badChunk("%v", err)
	}
	_ = batch.DeleteRange([]byte{certificateTable}, []byte{certificateTable + 1}, nil)
	_ = batch.DeleteRange([]byte{epochTable}, []byte{epochTable + 1}, nil)
	g := l.db.genesis
	storeEpoch(batch, proofcore.Handover{Checkpoint: g.Checkpoint(), Certificate: chain.Anchor(1, g.Header().Ref()), Validators: g.Validators()})
	for _, handover := range f.Epochs {
		storeEpoch(batch, handover)
	}
	if last.Validators.Epoch != f.Certificate.Epoch {
		storeEpoch(batch, last)
	}
	set(batch, numberKey(certificateTable, next.height), f.Certificate.Append(nil))
	set(batch, latestKey, f.Certificate.Append(nil))
	set(batch, targetKey, f.Checkpoint.Append(nil))
	l.target, l.validators, next.stage = f.Checkpoint, last.Validators, stageLog
	return nil
}

// logBefore gives the log, and the last version, of the blocks below a height.
func logBefore(r reader, height uint64) (log effects.Log, lastVersion uint64, err error) {
	if height == 0 {
		return log, 0, nil
	}
	s, err := r.summary(height - 1)
	if err != nil {
		return log, 0, required(err, "the summary", height-1)
	}
	log.Receipts = s.Checkpoint.Receipts
	log.History, err = merkle.LoadFrontier(height, r.historyNode)
	return log, s.LastVersion(), err
}

func (l *Loader) addLog(batch *pebble.Batch, in *wire.Reader, next *chunkRequest) error {
	size := in.Len()
	log, version, err := logBefore(l.engine.live(), next.from)
	if err != nil {
		return err
	}
	for ; in.Bool(); next.from++ {
		s := summary{Summary: effects.Summary{Header: chain.ReadHeader(in), FirstVersion: version + 1}}
		s.Count = in.Count(min(chain.MaxBlockBytes, in.Len()/txn.OutcomeBytes))
		rows := make([]row, s.Count)
		for i := range rows {
			rows[i].Receipt = new(txn.ReadOutcome(in))
		}
		s.Outcomes, version = merkle.Root(outcomeLeaves(rows)), s.LastVersion()
		if s.nodes = log.Add(&s.Summary); next.from == next.height {
			s.Checkpoint.State, s.Checkpoint.Validators = l.target.State, l.target.Validators
			if s.Checkpoint != l.target {
				return badChunk("the blocks do not lead to the checkpoint")
			}
			next.stage = stageItems
		}
		s.store(batch)
		storeRows(batch, s.Header.Height, rows)
	}
	if next.stage == stageLog && size < l.db.options.snapshotChunk {
		return badChunk("it is too short") // Or a peer could crawl.
	}
	if merkle.VerifyConsistency(next.from, next.height+1, log.History.Root(), l.target.History, readHashes(in)) != nil || next.from == l.next.from {
		return badChunk("the blocks are not in the certified history")
	}
	return nil
}

// addItems makes sure that each item becomes one record which the check of the
// state root will see.
func (l *Loader) addItems(batch *pebble.Batch, in *wire.Reader, next *chunkRequest) error {
	at, err := l.engine.live().summary(next.height)
	if err != nil {
		return errors.Join(ErrDamaged, err)
	}
	if in.Len() < l.db.options.snapshotChunk {
		next.stage = stageDone
	}
	var key, value []byte
	for size := in.Len(); in.Len() > 0; {
		if size-in.Len() >= l.db.options.snapshotChunk {
			return badChunk("it is too long") // Or a count of chunks would bound few bytes.
		}
		item := txn.Item{Key: string(in.Bytes(txn.MaxKeyBytes)), Version: in.Uvarint(), Height: in.Uvarint(), Value: txn.ReadValue(in)}
		if item.Key <= next.afterKey || strings.IndexByte(item.Key, 0xff) >= 0 || item.Version > at.LastVersion() {
			return badChunk("key %.64q is out of order, or of the future", item.Key)
		}
		key, value, next.afterKey = itemKey(key[:0], item.Key, item.Version), appendItem(value[:0], &item, extent{}), item.Key
		set(batch, key, value)
	}
	return nil
}
