package snapshot

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/merkle"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// ErrBadChunk is wrapped by the errors that are the fault of whoever sent a chunk.
var ErrBadChunk = errors.New("invalid snapshot chunk")

func badChunk(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrBadChunk, fmt.Sprintf(format, args...))
}

// A Loader fills a database from the chunks of a snapshot, trusting nothing but the genesis.
// It stores its progress with them, so another can go on from there. One goroutine uses it.
type Loader struct {
	engine  *engine.Engine
	genesis *ledger.Genesis
	// ledger is the replica's own, which a snapshot must be ahead of.
	ledger   *ledger.Ledger
	verifier *proofcore.Verifier
	next     chunkRequest
	// target is the certified checkpoint, and validators those that it names, from StageLog on.
	target     chain.Checkpoint
	validators *chain.Validators
}

// Resume takes up where the last loader of a database stopped, or begins in an empty one.
func Resume(e *engine.Engine, genesis *ledger.Genesis, own *ledger.Ledger) (_ *Loader, err error) {
	l, r := &Loader{engine: e, genesis: genesis, ledger: own, verifier: proofcore.NewVerifier(genesis)}, e.Live()
	if l.next, err = records.Decode(r, records.ProgressKey, readChunkRequest); err == nil && l.next.stage >= StageLog {
		l.target, err = records.Decode(r, records.TargetKey, chain.ReadCheckpoint)
	}
	if err == nil && l.next.stage >= StageLog {
		var epoch proofcore.Handover
		epoch, err = r.EpochAfter(l.target.Height)
		l.validators = epoch.Validators
	}
	if errors.Is(err, records.ErrNotFound) {
		err = l.Restart()
	}
	return l, err
}

// Request names the next chunk for a peer's Chunk, or is nil when Install is due.
func (l *Loader) Request() []byte {
	if l.next.stage == StageDone {
		return nil
	}
	return l.next.append(nil)
}

// Height is that of the snapshot, or 0 until a certificate has proved it.
func (l *Loader) Height() uint64 { return l.target.Height }

// Validators is the membership at Height, once that is not 0.
func (l *Loader) Validators() *chain.Validators { return l.validators }

// Stage is that of the next chunk.
func (l *Loader) Stage() byte { return l.next.stage }

// TakesKeys reports whether Request is for keys, which Add cannot check until the last.
func (l *Loader) TakesKeys() bool { return l.next.stage == StageItems }

// Reminder is a request with an empty answer, which only keeps a peer from pruning Height.
func (l *Loader) Reminder() []byte {
	return chunkRequest{stage: StageItems, height: l.target.Height, afterKey: "\xfe"}.append(nil)
}

// Add checks and stores the answer to Request. After ErrBadChunk, ask another peer,
// but first Restart if Height is 0: until then the height is only one peer's word.
func (l *Loader) Add(chunk []byte) error {
	batch, next := l.engine.SizedBatch(2*len(chunk)), l.next
	in := wire.NewReader(chunk)
	var err error
	switch next.stage {
	case StageHeight:
		next.stage, next.height = StageFinality, in.Uvarint()
		if next.height <= l.ledger.Head().Header.Height || next.height < next.from {
			err = badChunk("height %d is not ahead", next.height)
		}
	case StageFinality:
		err = l.addFinality(batch, in, &next)
	case StageLog:
		err = l.addLog(batch, in, &next)
	case StageItems:
		err = l.addItems(batch, in, &next)
	}
	if in.Err() != nil || err == nil && in.Finish() != nil {
		err = badChunk("%v", in.Err())
	}
	if err != nil {
		_ = batch.Close()
		return err
	}
	if next.stage == StageDone {
		return l.finishItems(batch)
	}
	return l.advance(batch, next)
}

func (l *Loader) advance(batch *pebble.Batch, next chunkRequest) error {
	records.Set(batch, records.ProgressKey, next.append(nil))
	l.next = next
	return l.engine.Write(batch, false)
}

// finishItems checks the items, which only the state root can do, and only whole.
func (l *Loader) finishItems(batch *pebble.Batch) error {
	if err := l.engine.Write(batch, false); err != nil {
		return err
	}
	r := l.engine.Live()
	at, err := r.Summary(l.target.Height)
	if err != nil {
		return err
	}
	if err = l.engine.Tree.Rebuild(r, at.Summary); errors.Is(err, diskio.ErrDamaged) {
		return errors.Join(badChunk("the keys do not match the state root"), l.dropItems())
	} else if err == nil {
		l.next.stage = StageDone
	}
	return err
}

// dropItems forgets the keys taken so far, which are unchecked until the last.
func (l *Loader) dropItems() error {
	batch, next := l.engine.NewBatch(), l.next
	_ = batch.DeleteRange([]byte{records.ItemTable}, []byte{records.ItemTable + 1}, nil)
	_ = batch.DeleteRange([]byte{records.BodyTable}, []byte{records.DroppedTable + 1}, nil)
	next.afterKey = ""
	return l.advance(batch, next)
}

// Restart gives up the height, for when no peer serves it any longer. It keeps the
// headers and outcomes, which every later snapshot starts with.
func (l *Loader) Restart() error {
	last, err := l.engine.Live().LastNumber(records.SummaryTable, math.MaxUint64)
	if err != nil && !errors.Is(err, records.ErrNotFound) {
		return err
	}
	// The last block is taken again, in case the new height is that very one.
	l.next, l.target = chunkRequest{from: last}, chain.Checkpoint{}
	return l.dropItems()
}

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
	_ = batch.DeleteRange([]byte{records.CertificateTable}, []byte{records.CertificateTable + 1}, nil)
	_ = batch.DeleteRange([]byte{records.EpochTable}, []byte{records.EpochTable + 1}, nil)
	g := l.genesis
	records.StoreEpoch(batch, proofcore.Handover{Checkpoint: g.Checkpoint(), Certificate: chain.Anchor(1, g.Header().Ref()), Validators: g.Validators()})
	for _, handover := range f.Epochs {
		records.StoreEpoch(batch, handover)
	}
	if last.Validators.Epoch != f.Certificate.Epoch {
		records.StoreEpoch(batch, last)
	}
	records.Set(batch, records.NumberKey(records.CertificateTable, next.height), f.Certificate.Append(nil))
	records.Set(batch, records.LatestKey, f.Certificate.Append(nil))
	records.Set(batch, records.TargetKey, f.Checkpoint.Append(nil))
	l.target, l.validators, next.stage = f.Checkpoint, last.Validators, StageLog
	return nil
}

// logBefore gives the log, and the last version, of the blocks below a height.
func logBefore(r records.Reader, height uint64) (log effects.Log, lastVersion uint64, err error) {
	if height == 0 {
		return log, 0, nil
	}
	s, err := r.Summary(height - 1)
	if err != nil {
		return log, 0, records.Required(err, "the summary", height-1)
	}
	log.Receipts = s.Checkpoint.Receipts
	log.History, err = merkle.LoadFrontier(height, r.HistoryNode)
	return log, s.LastVersion(), err
}

func (l *Loader) addLog(batch *pebble.Batch, in *wire.Reader, next *chunkRequest) error {
	size := in.Len()
	log, version, err := logBefore(l.engine.Live(), next.from)
	if err != nil {
		return err
	}
	for ; in.Bool(); next.from++ {
		s := records.Summary{Summary: effects.Summary{Header: chain.ReadHeader(in), FirstVersion: version + 1}}
		s.Count = in.Count(min(chain.MaxBlockBytes, in.Len()/txn.OutcomeBytes))
		rows := make([]records.Row, s.Count)
		for i := range rows {
			rows[i].Receipt = new(txn.ReadOutcome(in))
		}
		s.Outcomes, version = merkle.Root(records.OutcomeLeaves(rows)), s.LastVersion()
		if s.Nodes = log.Add(&s.Summary); next.from == next.height {
			s.Checkpoint.State, s.Checkpoint.Validators = l.target.State, l.target.Validators
			if s.Checkpoint != l.target {
				return badChunk("the blocks do not lead to the checkpoint")
			}
			next.stage = StageItems
		}
		s.Store(batch)
		records.StoreRows(batch, s.Header.Height, rows)
	}
	if next.stage == StageLog && size < l.engine.Options.SnapshotChunk {
		return badChunk("it is too short") // Or a peer could crawl.
	}
	if merkle.VerifyConsistency(next.from, next.height+1, log.History.Root(), l.target.History, records.ReadHashes(in)) != nil || next.from == l.next.from {
		return badChunk("the blocks are not in the certified history")
	}
	return nil
}

// addItems makes sure that each item becomes one record which the check of the
// state root will see.
func (l *Loader) addItems(batch *pebble.Batch, in *wire.Reader, next *chunkRequest) error {
	at, err := l.engine.Live().Summary(next.height)
	if err != nil {
		return errors.Join(diskio.ErrDamaged, err)
	}
	if in.Len() < l.engine.Options.SnapshotChunk {
		next.stage = StageDone
	}
	var key, value []byte
	for size := in.Len(); in.Len() > 0; {
		if size-in.Len() >= l.engine.Options.SnapshotChunk {
			return badChunk("it is too long") // Or a count of chunks would bound few bytes.
		}
		item := txn.Item{Key: string(in.Bytes(txn.MaxKeyBytes)), Version: in.Uvarint(), Height: in.Uvarint()}
		if item.ReadValue(in); item.Key <= next.afterKey || strings.IndexByte(item.Key, 0xff) >= 0 || item.Version > at.LastVersion() {
			return badChunk("key %.64q is out of order, or of the future", item.Key)
		}
		key, value, next.afterKey = records.ItemKey(key[:0], item.Key, item.Version), records.AppendItem(value[:0], &item, records.Extent{}), item.Key
		if records.Set(batch, key, value); item.Seal != nil {
			records.ListBody(batch, records.BodyOf(item.Seal))
		}
		if err := records.QueueErasure(batch, &item); err != nil {
			return badChunk("%v", err)
		}
	}
	return nil
}
