// Package refound makes the data folder of a new chain from the backups of one that can no longer commit.
package refound

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
	"github.com/kauri-ledger/kauri/storage/audit"
	"github.com/kauri-ledger/kauri/storage/backup"
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/prune"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// A Backup is a file that `kauri backup` wrote on the old chain.
type Backup struct {
	Name string
	io.Reader
}

// A Job is one refounding.
type Job struct {
	// Old is the genesis of the chain that has stopped.
	Old      *ledger.Genesis
	Backups  []Backup
	Options  config.Options
	Progress audit.Progress
}

// Draft gives a genesis the old chain's protocol, and its ancestry. It needs room for the backups in a folder, and leaves nothing there.
func (j Job) Draft(ctx context.Context, genesis *ledger.Genesis, dir string) error {
	scratch := diskio.Folder{FS: j.Options.WithDefaults().FS, Dir: dir}.Sub(datafolder.Refounding + "-" + rand.Text())
	return j.withFurthest(ctx, scratch, func(c *restored) error {
		return datafolder.WithStopped(c.dir, j.Old, j.Options, false, func(e *engine.Engine) error {
			at, err := e.Live().Position()
			if err != nil {
				return err
			}
			genesis.Format = at.Validators.Protocol.Format()
			// Before that, every threshold is fixed, and the genesis has no way to say so.
			genesis.ThresholdFixed = genesis.ThresholdFixed && at.Validators.Protocol.KeepsMajority()
			_, err = j.firstBlock(e, genesis)
			return err
		})
	})
}

// Install makes the ledger of the new chain in a data folder that holds none, if the backups lead to just what the genesis names.
func (j Job) Install(ctx context.Context, genesis *ledger.Genesis, dir string) error {
	if ancestors := genesis.Ancestors(); len(ancestors) == 0 || ancestors[len(ancestors)-1] != j.Old.ChainID() {
		return fmt.Errorf("the folder's genesis was not refounded from chain %s", j.Old.ChainID())
	}
	data := diskio.Folder{FS: j.Options.WithDefaults().FS, Dir: dir}
	if err := datafolder.CheckEmpty(data, genesis.ChainID()); err != nil {
		return err
	}
	lock, err := datafolder.Lock(data)
	if err != nil {
		return fmt.Errorf("data folder %s: %w", dir, err)
	}
	defer lock.Close()
	// Only under the lock can no replica found a ledger here, and no other attempt be using the scratch folder.
	scratch := data.Sub(datafolder.Refounding)
	if err := errors.Join(datafolder.CheckEmpty(data, genesis.ChainID()), scratch.FS.RemoveAll(scratch.Dir)); err != nil {
		return err
	}
	home := j.Options.Home
	return j.withFurthest(ctx, scratch, func(c *restored) error {
		var built diskio.Folder
		err := datafolder.WithStopped(c.dir, j.Old, j.Options, false, func(e *engine.Engine) error {
			built = e.Folder
			return j.convert(ctx, e, genesis)
		})
		if err != nil {
			return err
		}
		format := datafolder.Format{Format: datafolder.FormatAt(genesis.Validators().Protocol), Chain: genesis.ChainID()}
		return datafolder.Adopt(data, home, built, format, datafolder.NoDoubt)
	})
}

// withFurthest restores each backup in a scratch folder, which audits it, and passes on the one that goes furthest, with all that the others add to it.
func (j *Job) withFurthest(ctx context.Context, scratch diskio.Folder, use func(*restored) error) (err error) {
	j.Options.Home = "" // The watermark of a scratch folder is no replica's.
	defer func() { err = errors.Join(err, scratch.FS.RemoveAll(scratch.Dir)) }()

	var copies []*restored
	var furthest *restored
	above := &tail{blocks: map[chain.Ref]*chain.Block{}}
	for i, from := range j.Backups {
		c := &restored{name: from.Name, dir: scratch.Path(fmt.Sprint(i))}
		report, err := backup.Restore(ctx, c.dir, j.Old, j.Options, from, j.Progress, func() error { return nil })
		if c.committed = report.Head.Ref(); err == nil {
			err = j.withOpen(c, func(db *storage.DB) error { return above.add(c, report, db) })
		}
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		spare := c
		if copies = append(copies, c); furthest == nil || furthest.committed.Height < c.committed.Height {
			furthest, spare = c, furthest
		}
		// So the disk needs room for two, however many there are.
		if spare != nil {
			if err := scratch.FS.RemoveAll(spare.dir); err != nil {
				return err
			}
		}
	}
	if furthest == nil {
		return errors.New("there is no backup to refound from")
	}
	err = datafolder.WithStopped(furthest.dir, j.Old, j.Options, false, func(e *engine.Engine) error {
		return e.Bodies.Stage(above.replacementsFor(furthest))
	})
	if err != nil {
		return err
	}
	err = j.withOpen(furthest, func(db *storage.DB) error {
		for _, other := range copies {
			if err := furthest.checkCovers(db, other); err != nil {
				return err
			}
		}
		return above.settle(db.Ledger(), j.Options.WithDefaults().Logger)
	})
	if err != nil {
		return err
	}
	return use(furthest)
}

func (j Job) withOpen(c *restored, use func(*storage.DB) error) error {
	db, err := storage.Open(c.dir, j.Old, j.Options)
	if err != nil {
		return err
	}
	return errors.Join(use(db), db.Close())
}

// firstBlock runs the new chain's first block on the old one's last state.
func (j Job) firstBlock(e *engine.Engine, genesis *ledger.Genesis) (*effects.Executed, error) {
	at, err := e.Live().Position()
	if err == nil {
		err = e.Tree.Recover(e, at.Summary)
	}
	if err != nil {
		return nil, err
	}
	return ledger.Refound(genesis, j.Old, at, lastState{e}, e.Tree.Tree)
}

// convert turns the old chain's database into what a snapshot of the new chain's first block would give.
func (j Job) convert(ctx context.Context, e *engine.Engine, genesis *ledger.Genesis) error {
	own := *genesis
	first, err := j.firstBlock(e, &own)
	if err != nil {
		return err
	}
	if err := compare(own.Ancestry, genesis.Ancestry); err != nil {
		return err
	}
	// Only the old chain's validators vouch for its blocks, so no audit of the new chain could check them.
	floor, err := e.Live().StoredFloor()
	if e.Floor.Store(floor); err == nil {
		err = errors.Join(e.LargeValues.Scan(ctx, e), prune.New(j.Old.ChainID(), 0).Prune(ctx, e, own.Ancestry.Last.Height))
	}
	if err == nil && e.Floor.Load() != own.Ancestry.Last.Height {
		err = errors.New("there is too little free disk space to copy the values out of the old blocks")
	}
	if err != nil {
		return err
	}
	for _, ref := range e.Bodies.Staged() {
		if ref.Height >= first.Header.Height {
			err = errors.Join(err, e.Bodies.Unstage(ref))
		}
	}
	batch := e.NewBatch()
	records.ForgetConsensus(batch)
	records.StoreResults(batch, first)
	records.StoreLeaves(batch, first)
	records.StoreCertificate(batch, first, nil)
	records.Set(batch, records.FloorKey, wire.Uvarint(nil, first.Header.Height))
	if err := errors.Join(err, e.Write(batch, true)); err != nil {
		return err
	}
	return e.Tree.Persist(ctx, e, first.Header.Height)
}

// compare is a founder's check of a genesis that someone else made.
func compare(own, named *ledger.Ancestry) error {
	switch {
	case own.Last.Height > named.Last.Height:
		return fmt.Errorf("these backups reach block %d, and the genesis stops at block %d, so it may drop writes that were acknowledged: "+
			"give the other founders this backup, and have the genesis made again", own.Last.Height, named.Last.Height)
	case own.Last.Height < named.Last.Height:
		return fmt.Errorf("these backups reach only block %d, and the genesis goes on from block %d: add the backup that it was made from, with another --from",
			own.Last.Height, named.Last.Height)
	case own.Last != named.Last:
		return fmt.Errorf("these backups differ from the genesis at block %d: exchange backups with the other founders, and give them all", own.Last.Height)
	case own.First != named.First || !slices.Equal(own.Chains, named.Chains):
		return errors.New("the genesis names a first state, or ancestors, that do not follow from the old chain: do not trust whoever made it")
	}
	return nil
}

// lastState reads what the old chain left.
type lastState struct{ *engine.Engine }

func (s lastState) Latest(key string, limit int) (txn.Item, bool, error) {
	return records.Found(s.Live().Item(key, records.Newest, limit))
}

func (s lastState) Keys(prefix string, limit int) ([]string, error) {
	return s.Live().KeysUnder(prefix, limit, records.Newest)
}

func (s lastState) Ordered(id chain.Hash) (txn.Receipt, bool, error) {
	return records.Found(s.Live().Receipt(id))
}
