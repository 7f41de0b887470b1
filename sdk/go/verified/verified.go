// Package verified is a client that believes no replica. Given only the genesis, or the chain's id,
// it has the validators attest every read and every receipt. So an answer is right, complete and no
// older than the call, and a replica that lies is passed over. It needs cgo, for BLS.
//
// Status, Tree and DryRun give one replica's own view, which nothing can prove.
package verified

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/internal/files/textfile"
	"github.com/kauri-ledger/kauri/ledger"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/internal/checking"
)

// ErrUnproved is wrapped by every error that is due to a false or stale answer.
var ErrUnproved = checking.ErrUnproved

// Config adds to that of a plain client.
type Config struct {
	kauri.Config
	// Genesis is the content of genesis.json, or the chain's id in hex, from a source that the caller trusts.
	Genesis []byte
	// Height is the least height to accept, such as Client.Height of an earlier run.
	Height uint64
	// MaxAge, if set, refuses an answer whose latest block is older. An idle ledger makes
	// no blocks, so set it only if something writes more often than this.
	MaxAge time.Duration
	// EpochsFile, if set, keeps the changes of members that have been checked, so that a later run need not fetch and
	// check them again. It is made if it is missing. It is believed as Genesis is, so nobody else may be able to write it.
	EpochsFile string
}

// A Client has every call of a plain one, and is safe for concurrent use.
//
// ErrNotFound, ErrFailed and nonce_reused are proved. No other refusal can be, so once a replica
// may have seen a transaction, any other error is kauri.ErrOutcomeUnknown as well as its own kind.
type Client struct {
	*kauri.Client
	checker *checker
}

// New checks the genesis. It makes no request.
func New(config Config) (*Client, error) {
	checked, err := Configure(config)
	if err != nil {
		return nil, err
	}
	client, err := kauri.New(checked)
	if err != nil {
		return nil, err
	}
	return &Client{client, checked.Checker.(*checker)}, nil
}

// Configure is for code that makes its own clients with kauri.New. Those then check as a Client does.
func Configure(config Config) (kauri.Config, error) {
	c := &checker{account: config.Account, maxAge: config.MaxAge, height: config.Height}
	var genesis *ledger.Genesis
	text, err := textfile.Decode(config.Genesis)
	if err == nil && c.chain.UnmarshalText(bytes.TrimSpace(text)) != nil {
		if genesis, err = ledger.ParseGenesis(config.Genesis); err == nil {
			c.chain = genesis.ChainID()
		}
	}
	if err != nil {
		return kauri.Config{}, fmt.Errorf("genesis: %w", err)
	}
	if config.Chain != "" && !bytes.EqualFold([]byte(config.Chain), []byte(c.chain.String())) {
		return kauri.Config{}, fmt.Errorf("the genesis is that of chain %s, not %s", c.chain, config.Chain)
	}
	if config.EpochsFile != "" {
		err = c.epochs.open(config.EpochsFile, c.chain)
	}
	if err == nil && genesis != nil {
		err = c.trust(genesis)
	}
	if err != nil {
		return kauri.Config{}, fmt.Errorf("epochs: %w", err)
	}
	config.Chain, config.Checker = c.chain.String(), c
	return config.Config, nil
}

// Height is the highest that has been proved. No later call accepts a lower one.
func (c *Client) Height() uint64 { return c.checker.floor() }

// Get gives a key's item, or kauri.ErrNotFound if its absence is proved. For the past, call c.Client.Get with options.
func (c *Client) Get(ctx context.Context, key string) (kauri.Item, error) {
	return c.Client.Get(ctx, key)
}

// Receipt gives a transaction's outcome. That there is none cannot be proved, so an unknown id gives ErrUnproved.
func (c *Client) Receipt(ctx context.Context, id string) (kauri.Receipt, error) {
	return c.Client.Receipt(ctx, id)
}
