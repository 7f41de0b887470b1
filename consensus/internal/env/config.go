package env

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// Defaults for the zero values of Config.
const (
	defaultTimeout         = time.Second
	DefaultClockBound      = time.Minute
	defaultMaxPendingBytes = 32 << 20
)

// MaxStretch is the most rounds in flight. That fills any link on Earth with small blocks.
const MaxStretch = 64

// Config is what a Replica needs beside its Host.
type Config struct {
	// Chain, Phases and ClockBound come from genesis.
	Chain  chain.Hash
	Phases int
	// ClockBound is how far a new block's time may be from this replica's clock.
	ClockBound time.Duration

	Crypto contract.Crypto
	Ledger contract.Ledger
	Store  contract.Store
	// Work weighs an entry by its bytes alone, quickly, and is called on the loop. Every
	// replica must get the same answer. If it is nil, entries take no work.
	Work func(chain.Entry, protocol.Version) chain.Work

	// Seeds are peers that may know a later membership than this replica does.
	Seeds []chain.ID
	// Departure is asked, on the loop, about a peer that is no member, and gives zero if it never
	// was one. If it is nil, any such peer may have the blocks of the epochs before the present one.
	Departure func(peer chain.ID) contract.Departure

	// Timeout is how long a leader may be silent on a fast network. Every other
	// timer is scaled by it, and all of them grow with the peers' round trips.
	Timeout time.Duration
	// MaxPendingBytes bounds the entries submitted here and not yet committed.
	MaxPendingBytes int

	// Stretch fixes the number of rounds in flight, and BlockBytes the size at
	// which a block is cut. Left at 0, each tunes itself.
	Stretch, BlockBytes int
	// PlainTree turns striping off. NoShortcuts sends every entry through the leader and down the
	// planned tree, with no spreading, map or roll calls. Together they give the paper's design,
	// for measurements. Every replica of a network must have the same NoShortcuts.
	PlainTree, NoShortcuts bool
	// Coder is waves.ReedSolomon if nil. The simulator wraps it to charge for its time.
	Coder waves.Coder
}

// Complete fills in the defaults, and says what is wrong with the rest.
func (c *Config) Complete() error {
	switch {
	case c.Phases != 2 && c.Phases != 3:
		return fmt.Errorf("phases is %d; it must be 2 or 3", c.Phases)
	case c.Stretch < 0 || c.Stretch > MaxStretch:
		return fmt.Errorf("stretch is %d; it must be from 1 to %d, or 0 for automatic", c.Stretch, MaxStretch)
	case c.BlockBytes < 0 || c.BlockBytes > chain.MaxBlockBytes:
		return fmt.Errorf("a block of %d bytes is not within the limit of %d", c.BlockBytes, chain.MaxBlockBytes)
	case c.Timeout < 0 || c.ClockBound < 0 || c.MaxPendingBytes < 0:
		return errors.New("the timeout, the clock bound and the pending limit must not be negative")
	}
	if c.Coder == nil {
		c.Coder = waves.ReedSolomon{}
	}
	if c.Work == nil {
		c.Work = func(chain.Entry, protocol.Version) chain.Work { return chain.Work{} }
	}
	c.Timeout, c.ClockBound = cmp.Or(c.Timeout, defaultTimeout), cmp.Or(c.ClockBound, DefaultClockBound)
	c.MaxPendingBytes = cmp.Or(c.MaxPendingBytes, defaultMaxPendingBytes)
	return nil
}
