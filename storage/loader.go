package storage

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

// ErrBadChunk is wrapped by the errors that are the fault of whoever sent a chunk.
var ErrBadChunk = errors.New("invalid snapshot chunk")

func badChunk(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrBadChunk, fmt.Sprintf(format, args...))
}

// These records exist only in a database that is being loaded.
var (
	progressKey = []byte{metaTable, 'p'}
	targetKey   = []byte{metaTable, 't'}
)

// A Loader builds the next generation of the database from a snapshot, trusting
// nothing but the genesis. What it has taken outlives Close and restarts. One
// goroutine uses it, and a DB has one at a time.
type Loader struct {
	db       *DB
	engine   *engine
	verifier *proofcore.Verifier
	next     chunkRequest
	// target is the certified checkpoint, and validators those that it names, from stageLog on.
	target     chain.Checkpoint
	validators *chain.Validators
}

// NewLoader takes up where the last Loader stopped.
func (db *DB) NewLoader() (*Loader, error) {
	db.upkeep.running.Lock()
	defer db.upkeep.running.Unlock()
	db.upkeep.leftover.takeUp()
	l := &Loader{db: db, verifier: proofcore.NewVerifier(db.genesis)}
	var err error
	if l.engine, err = openEngine(db.folder.staging(db.format), db.options, false); err != nil {
		return nil, errors.Join(err, db.folder.fs.RemoveAll(db.folder.staging(db.format).dir))
	}
	r := l.engine.live()
	if l.next, err = record(r, progressKey, readChunkRequest); err == nil && l.next.stage >= stageLog {
		l.target, err = record(r, targetKey, chain.ReadCheckpoint)
	}
	if err == nil && l.next.stage >= stageLog {
		var epoch proofcore.Handover
		epoch, err = r.epochAfter(l.target.Height)
		l.validators = epoch.Validators
	}
	if errors.Is(err, ErrNotFound) {
		err = l.Restart()
	}
	if err != nil {
		return nil, errors.Join(err, l.Discard())
	}
	return l, nil
}

// staging is where the generation after the one in use is built.
func (f folder) staging(current format) folder { return f.generation(current.Generation + 1) }

// A leftover is the folder in which a Loader may have left half a snapshot.
type leftover struct {
	// left is nil once the folder has been taken up or removed.
	left atomic.Pointer[leftAt]
}

type leftAt struct {
	folder folder
	height uint64
}

func (l *leftover) leave(f folder, height uint64) { l.left.Store(&leftAt{f, height}) }

func (l *leftover) takeUp() { l.left.Store(nil) }

// dropIfStale removes the folder once blocks have come instead.
func (l *leftover) dropIfStale(height uint64) error {
	left := l.left.Load()
	if left == nil || left.height >= height {
		return nil
	}
	l.takeUp()
	return left.folder.fs.RemoveAll(left.folder.dir)
}

// Request names the next chunk for a peer's Chunk, or is nil when Install is due.
func (l *Loader) Request() []byte {
	if l.next.stage == stageDone {
		return nil
	}
	return l.next.append(nil)
}

// Height is that of the snapshot, or 0 until a certificate has proved it.
func (l *Loader) Height() uint64 { return l.target.Height }

// Validators is the membership at Height, once that is not 0.
func (l *Loader) Validators() *chain.Validators { return l.validators }

// TakesKeys reports whether Request is for keys, which Add cannot check until the last.
func (l *Loader) TakesKeys() bool { return l.next.stage == stageItems }

// Reminder is a request with an empty answer, which only keeps a peer from pruning Height.
func (l *Loader) Reminder() []byte {
	return chunkRequest{stage: stageItems, height: l.target.Height, afterKey: "\xfe"}.append(nil)
}

// Add checks and stores the answer to Request. After ErrBadChunk, ask another peer,
// but first Restart if Height is 0: until then the height is only one peer's word.
func (l *Loader) Add(chunk []byte) error {
	batch, next := l.engine.newBatch(2*len(chunk)), l.next
	in := wire.NewReader(chunk)
	var err error
	switch next.stage {
	case stageHeight:
		next.stage, next.height = stageFinality, in.Uvarint()
		if next.height <= l.db.ledger.Head().Header.Height || next.height < next.from {
			err = badChunk("height %d is not ahead", next.height)
		}
	case stageFinality:
		err = l.addFinality(batch, in, &next)
	case stageLog:
		err = l.addLog(batch, in, &next)
	case stageItems:
		err = l.addItems(batch, in, &next)
	}
	if in.Err() != nil || err == nil && in.Finish() != nil {
		err = badChunk("%v", in.Err())
	}
	if err != nil {
		_ = batch.Close()
		return err
	}
	if next.stage == stageDone {
		return l.finishItems(batch)
	}
	return l.advance(batch, next)
}

func (l *Loader) advance(batch *pebble.Batch, next chunkRequest) error {
	set(batch, progressKey, next.append(nil))
	l.next = next
	return l.engine.write(batch, false)
}

// finishItems checks the items, which only the state root can do, and only whole.
func (l *Loader) finishItems(batch *pebble.Batch) error {
	if err := l.engine.write(batch, false); err != nil {
		return err
	}
	r := l.engine.live()
	at, err := r.summary(l.target.Height)
	if err != nil {
		return err
	}
	if err = l.engine.tree.rebuild(r, at.Summary); errors.Is(err, ErrDamaged) {
		return errors.Join(badChunk("the keys do not match the state root"), l.dropItems())
	} else if err == nil {
		l.next.stage = stageDone
	}
	return err
}

// dropItems forgets the keys taken so far, which are unchecked until the last.
func (l *Loader) dropItems() error {
	batch, next := l.engine.NewBatch(), l.next
	_ = batch.DeleteRange([]byte{itemTable}, []byte{itemTable + 1}, nil)
	next.afterKey = ""
	return l.advance(batch, next)
}

// Restart gives up the height, for when no peer serves it any longer. It keeps the
// headers and outcomes, which every later snapshot starts with.
func (l *Loader) Restart() error {
	last, err := l.engine.live().lastNumber(summaryTable, math.MaxUint64)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	// The last block is taken again, in case the new height is that very one.
	l.next, l.target = chunkRequest{from: last}, chain.Checkpoint{}
	return l.dropItems()
}

// Install makes a complete snapshot the ledger, unless that has passed it by. It
// keeps the vote state, so consensus must be stopped. It closes the Loader.
func (l *Loader) Install() error {
	db := l.db
	db.upkeep.running.Lock()
	defer db.upkeep.running.Unlock()
	if l.next.stage != stageDone || l.target.Height <= db.ledger.Head().Header.Height {
		return l.Discard()
	}
	at, saved, certified, err := l.complete()
	if l.engine.floor.Store(at.Header.Height); err == nil {
		err = l.engine.heavy.survey(context.Background(), l.engine)
	}
	switched := db.format
	if switched.Generation++; err == nil {
		switched.Format = max(switched.Format, formatAt(at.Validators.Protocol))
		err = db.folder.writeFormat(switched)
	}
	if err != nil {
		return errors.Join(err, l.Close())
	}
	tree := l.engine.tree
	tree.watchPages()
	db.watermark.follow(l.engine, switched.Generation)
	old := db.replace(l.engine)
	db.bodies.resume(at.Header.Height, saved, certified)
	db.format, l.engine = switched, nil
	db.ledger.Jump(at, tree.Tree)
	db.upkeep.done.Go(func() {
		if err := errors.Join(old.close(), old.folder.fs.RemoveAll(old.folder.dir)); err != nil {
			db.options.Logger.Warn("cannot remove the database that a snapshot replaced", "error", err)
		}
	})
	return nil
}

// complete carries over what is this replica's own, and makes everything durable.
func (l *Loader) complete() (at effects.Position, saved []*chain.Block, certified *chain.Certificate, err error) {
	height := l.target.Height
	if at, err = l.engine.live().positionAt(height); err != nil {
		return at, nil, nil, err
	}
	stored, err := l.db.Stored()
	if err != nil {
		return at, nil, nil, err
	}
	evidence, err := l.db.Evidence(math.MaxInt)
	if err != nil {
		return at, nil, nil, err
	}
	batch := l.engine.NewBatch()
	_ = batch.DeleteRange([]byte{bodyTable}, []byte{bodyTable + 1}, nil) // An attempt before a crash may have left some.
	if stored.VoteState != nil {
		set(batch, votesKey, stored.VoteState)
	}
	if stored.Certified != nil {
		set(batch, certifiedKey, stored.Certified.Append(nil))
	}
	for _, block := range stored.Blocks {
		if block.Height > height {
			storeBody(batch, block)
			saved = append(saved, block)
		}
	}
	for _, e := range evidence {
		storeEvidence(batch, e)
	}
	set(batch, floorKey, wire.Uvarint(nil, height))
	_, _ = batch.Delete(progressKey, nil), batch.Delete(targetKey, nil)
	if err := l.engine.write(batch, false); err != nil {
		return at, nil, nil, err
	}
	return at, saved, stored.Certified, l.engine.tree.save(context.Background(), l.engine, height)
}

// Close keeps what was taken for the next Loader. It does nothing a second time.
func (l *Loader) Close() error {
	e := l.engine
	if l.engine = nil; e == nil {
		return nil
	}
	defer l.db.upkeep.leftover.leave(l.db.folder.staging(l.db.format), l.db.ledger.Head().Header.Height)
	return e.close()
}

// Discard closes the Loader, and removes what was taken.
func (l *Loader) Discard() error {
	if l.engine == nil {
		return nil
	}
	f := l.engine.folder
	return errors.Join(l.Close(), f.fs.RemoveAll(f.dir))
}
