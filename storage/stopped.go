package storage

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/kauri-ledger/kauri/ledger"
)

// ErrNoLedger means that no replica has yet run on a data folder.
var ErrNoLedger = errors.New("it holds no ledger yet")

// withStopped opens the database of a folder that already holds a ledger, unless that has lost writes.
func withStopped(dir string, genesis *ledger.Genesis, options Options, readOnly bool, use func(*engine) error) error {
	return withInspected(dir, genesis, options, func(f folder, found inspection, o *Options) error {
		switch {
		case found.lost != "":
			return damaged("%s", found.lost)
		case found.doubt == lostWrites:
			return errors.New("it has lost writes, and its replica has not yet recovered them from its peers")
		}
		return withEngine(f.generation(int(found.generation)), o, readOnly, use)
	})
}

// withInspected locks and inspects a folder that already holds a ledger.
func withInspected(dir string, genesis *ledger.Genesis, options Options, use func(folder, inspection, *Options) error) (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("data folder %s: %w", dir, err)
		}
	}()
	options.corrupt = func(error) {}
	o := options.withDefaults()
	f := folder{o.fs, dir}
	stated, err := f.readFormat(genesis.ChainID())
	if err != nil {
		return err
	}
	if stated.Generation == 0 {
		return ErrNoLedger
	}
	lock, err := f.lock()
	if err != nil {
		return err
	}
	defer lock.Close()
	found, err := f.inspect(stated.Generation, o)
	if err != nil {
		return err
	}
	return use(f, found, o)
}

func withEngine(f folder, options *Options, readOnly bool, use func(*engine) error) error {
	e, err := openEngine(f, options, readOnly)
	if err != nil {
		return err
	}
	return errors.Join(use(e), e.close())
}

// checkWhole checks every table's checksums, and that no block is missing. The database must be open for reading only.
func (e *engine) checkWhole(ctx context.Context) error {
	tables, err := e.tables()
	if err == nil {
		_, err = e.folder.checkTables(ctx, tables, math.MaxUint64)
	}
	if err == nil {
		err = e.checkHeights(true)
	}
	if errors.Is(err, errGap) {
		return damaged("%v", err)
	}
	return err
}

// Trust has a stopped replica take its data folder for the latest, whatever its watermarks say. Other damage is
// still an error. It changes nothing, and gives false, if the folder has no vote state.
func Trust(dir string, genesis *ledger.Genesis, options Options) (hasVotes bool, err error) {
	err = withInspected(dir, genesis, options, func(f folder, found inspection, o *Options) error {
		if hasVotes = found.hasVotes; !hasVotes {
			return nil
		}
		var w watermark
		return errors.Join(w.open(f, o.Home, level{generation: found.generation, badTable: found.badTable}), w.close())
	})
	return hasVotes, err
}
