// Package memstore keeps a ledger and its vote state in memory, for simulations and
// tests. It starts no goroutine, and is for one goroutine at a time.
package memstore

import (
	"maps"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Store is a contract.Store, and the store under its Ledger.
type Store struct {
	genesis *ledger.Genesis
	ledger  *ledger.Ledger

	voteState []byte
	doubted   bool
	saved     map[chain.Ref]*chain.Block
	// commits holds each call of Ledger.Commit, of which the first synced survive a crash.
	commits []commit
	synced  int

	// blocks and certificates are indexed by height.
	blocks       []*chain.Block
	certificates []*chain.Certificate
	anchor       chain.Ref
	items        map[string]txn.Item
	receipts     map[chain.Hash]txn.Receipt
}

type commit struct {
	blocks      []*chain.Block
	certificate *chain.Certificate
}

// New founds a chain, with no vote state. It does not validate the genesis.
func New(genesis *ledger.Genesis) *Store {
	s := &Store{genesis: genesis, saved: map[chain.Ref]*chain.Block{}}
	s.found()
	return s
}

func (s *Store) found() {
	s.commits, s.blocks, s.certificates = nil, nil, nil
	s.items, s.receipts = map[string]txn.Item{}, map[chain.Hash]txn.Receipt{}
	s.ledger, _ = ledger.Found(s.genesis, s) // Only a store can make it fail.
}

// Ledger is the ledger above the store. A crash makes a new one.
func (s *Store) Ledger() *ledger.Ledger { return s.ledger }

// Crash loses all that was executed, and the commits since the last sync.
func (s *Store) Crash() error {
	kept := s.commits[:s.synced]
	s.found()
	for _, c := range kept {
		if _, err := s.ledger.Commit(c.blocks, c.certificate); err != nil {
			return err
		}
	}
	s.synced = len(s.commits)
	return nil
}

// Stored is what a replica starts from.
func (s *Store) Stored() contract.Stored {
	head := s.ledger.Head()
	stored := contract.Stored{
		Validators: s.ledger.Validators(), Anchor: s.anchor, Head: head.Header, Checkpoint: head.Checkpoint, VoteState: s.voteState, Doubted: s.doubted,
	}
	if n := len(s.commits); n > 0 {
		stored.Certificate = s.commits[n-1].certificate
	}
	for ref, block := range s.saved {
		if ref.Height > head.Header.Height {
			stored.Blocks = append(stored.Blocks, block)
		}
	}
	slices.SortFunc(stored.Blocks, func(a, b *chain.Block) int { return slices.Compare(a.Hash[:], b.Hash[:]) })
	return stored
}

// SaveVotes replaces the vote state, adds the blocks, and syncs.
func (s *Store) SaveVotes(state []byte, blocks []*chain.Block) error {
	s.voteState = slices.Clone(state)
	s.doubted = false
	err := s.SaveBlocks(blocks)
	s.sync()
	return err
}

// SaveBlocks adds the blocks.
func (s *Store) SaveBlocks(blocks []*chain.Block) error {
	for _, block := range blocks {
		s.saved[block.Ref()] = block
	}
	return nil
}

// Image gives a store that holds what this one would after a crash.
func (s *Store) Image() (*Store, error) {
	image := &Store{genesis: s.genesis, voteState: s.voteState, doubted: s.doubted, saved: maps.Clone(s.saved), commits: s.commits, synced: s.synced}
	return image, image.Crash()
}

// Doubt sets Stored's Doubted, until the next SaveVotes.
func (s *Store) Doubt() { s.doubted = true }

// sync forgets saved blocks only now, when no crash can undo the commits that replaced them.
func (s *Store) sync() {
	s.synced = len(s.commits)
	maps.DeleteFunc(s.saved, func(ref chain.Ref, _ *chain.Block) bool { return ref.Height < uint64(len(s.blocks)) })
}

// Block finds a saved or committed block, or gives nil.
func (s *Store) Block(ref chain.Ref) (*chain.Block, error) {
	if ref.Height >= uint64(len(s.blocks)) {
		return s.saved[ref], nil
	}
	if block := s.blocks[ref.Height]; block != nil && block.Hash == ref.Hash {
		return block, nil
	}
	return nil, nil
}

// HashAt is the hash of the committed block at a height, or zero.
func (s *Store) HashAt(height uint64) (chain.Hash, error) {
	switch {
	case height == 0:
		return s.genesis.Header().Ref().Hash, nil
	case height < uint64(len(s.blocks)):
		return s.blocks[height].Hash, nil
	}
	return chain.Hash{}, nil
}

// Span gives committed blocks from a height on, and the certificate of the last.
func (s *Store) Span(from uint64, maxBlocks, maxBytes int) (blocks []*chain.Block, certificate *chain.Certificate, _ error) {
	size := 0
	for height := from; from > 0 && height < uint64(len(s.blocks)); height++ {
		size += s.blocks[height].Size
		c := s.certificates[height]
		if certificate != nil && (int(height-from) >= maxBlocks || size > maxBytes || c != nil && c.Epoch != certificate.Epoch) {
			break
		}
		if c != nil {
			blocks, certificate = s.blocks[from:height+1:height+1], c
		}
	}
	return blocks, certificate, nil
}

// Latest finds a key's committed value.
func (s *Store) Latest(key string, _ int) (txn.Item, bool, error) {
	item, found := s.items[key]
	return item, found, nil
}

// Keys lists the users' keys under a prefix.
func (s *Store) Keys(prefix string, limit int) (keys []string, _ error) {
	for key := range s.items {
		if len(keys) < limit && strings.HasPrefix(key, prefix) && strings.HasPrefix(key, effects.ReservedPrefix) == strings.HasPrefix(prefix, effects.ReservedPrefix) {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

// Ordered finds the receipt of an id.
func (s *Store) Ordered(id chain.Hash) (txn.Receipt, bool, error) {
	receipt, found := s.receipts[id]
	return receipt, found, nil
}

// Apply is how the ledger commits.
func (s *Store) Apply(executed []*effects.Executed, certificate *chain.Certificate) error {
	first := len(s.blocks)
	for _, x := range executed {
		s.blocks, s.certificates = append(s.blocks, x.Block), append(s.certificates, nil)
		for i := range x.Changes {
			if change := &x.Changes[i]; change.Deleted {
				delete(s.items, change.Key)
			} else {
				s.items[change.Key] = change.Item
			}
		}
		for _, ordered := range x.Ordered {
			s.receipts[ordered.Receipt.ID] = *ordered.Receipt
		}
	}
	if certificate != nil {
		s.commits = append(s.commits, commit{s.blocks[first:], certificate})
	}
	if n := len(executed); n > 0 {
		s.certificates[len(s.blocks)-1] = certificate
		if last := executed[n-1]; last.Next != nil {
			s.anchor = last.Ref()
			s.sync()
		}
	}
	return nil
}
