package storage

import (
	"errors"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// A ledgerStore is what the ledger reads while it executes, and commits to.
type ledgerStore struct {
	engines     *engine.Slot
	blocks      *savedBlocks
	raiseFormat func(protocol.Version) error
}

func (s ledgerStore) Latest(key string, limit int) (txn.Item, bool, error) {
	e, err := s.engines.Use()
	if err != nil {
		return txn.Item{}, false, err
	}
	defer e.Users.Done()
	if item, known := e.LargeValues.Latest(key, limit); known {
		return item, true, nil
	}
	return records.Found(engine.View(e, func(r records.Reader) (txn.Item, error) { return r.Item(key, records.Newest, limit) }))
}

func (s ledgerStore) Ordered(id chain.Hash) (txn.Receipt, bool, error) {
	e, err := s.engines.Use()
	if err != nil {
		return txn.Receipt{}, false, err
	}
	defer e.Users.Done()
	if e.IDs.Excludes(id) {
		return txn.Receipt{}, false, nil
	}
	return records.Found(e.Live().Receipt(id))
}

// Apply writes one batch, after which the replica acknowledges the blocks. It seldom syncs: a validator's
// last vote has put on the disk all that is needed to commit them again, and its next covers this batch too.
func (s ledgerStore) Apply(blocks []*effects.Executed, certificate *chain.Certificate) error {
	e, err := s.engines.Use()
	if err != nil {
		return err
	}
	defer e.Users.Done()
	size, leaves := 0, 0
	for _, x := range blocks {
		if x.Next != nil {
			if err := s.raiseFormat(x.Next.Protocol); err != nil {
				return err
			}
		}
		size += 1024 + 128*len(x.Ordered) + 128*len(x.Changes)
		leaves += len(x.Leaves)
	}
	batch := e.SizedBatch(size)
	for _, x := range blocks {
		records.StoreResults(batch, x)
		records.StoreLeaves(batch, x)
		if err := records.StoreBodies(batch, x); err != nil {
			return errors.Join(err, batch.Close())
		}
	}
	if certificate != nil {
		records.Set(batch, records.LatestKey, certificate.Append(nil))
	}
	if len(blocks) == 0 {
		return e.Write(batch, false)
	}
	last := blocks[len(blocks)-1]
	records.StoreCertificate(batch, last, certificate)

	finish, err := s.blocks.startCommit(e, batch, blocks, last.Next != nil || !s.blocks.covers(certificate))
	if err == nil {
		err = finish()
	}
	e.IDs.Note(blocks)
	e.LargeValues.Follow(blocks)
	e.Gaps.Follow(blocks)
	if e.Options.Retain > 0 {
		e.FirstWrites.Follow(blocks)
	}
	e.Tree.Unsaved.Add(int64(leaves))
	return err
}

func (s ledgerStore) Keys(prefix string, limit int) ([]string, error) {
	return engine.Read(s.engines, func(r records.Reader) ([]string, error) { return r.KeysUnder(prefix, limit, records.Newest) })
}
