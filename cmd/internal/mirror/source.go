package mirror

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// progressInterval is the longest that a replica lets a stream go without a step.
const progressInterval = 5 * time.Second

var (
	errPruned        = errors.New("the replica has pruned what the mirror needs")
	errRightsChanged = errors.New("the keys that the mirror's account may read have changed")
)

// A source is the ledger.
type source struct {
	config sdk.Config
	prefix string
	// client tries config.URLs in turn, from the first.
	client atomic.Pointer[sdk.Client]
}

func newSource(config sdk.Config, prefix string) (*source, error) {
	s := &source{config: config, prefix: prefix}
	return s, s.prefer(0)
}

func (s *source) close() { s.client.Load().Close() }

// prefer moves to a replica. The SDK does so by itself only when one fails to answer.
func (s *source) prefer(replica int) error {
	s.config.URLs = slices.Concat(s.config.URLs[replica:], s.config.URLs[:replica])
	client, err := sdk.New(s.config)
	if err != nil {
		return err
	}
	if old := s.client.Swap(client); old != nil {
		old.Close()
	}
	return nil
}

// judge tells a failure of the ledger's that needs a person from one that may pass.
func (s *source) judge(ctx context.Context, at position, err error) error {
	reply, ok := errors.AsType[*sdk.Error](err)
	switch {
	case err == nil || errors.Is(err, sdk.ErrUnavailable):
		return err
	case !ok || reply.Status >= http.StatusInternalServerError:
		return cmp.Or(s.prefer(1), err)
	case reply.Code == "pruned":
		return errPruned
	case reply.Code == "rights_changed":
		return errRightsChanged
	case reply.Code != "future_height" && reply.Code != "block_not_found":
		return refusal{err}
	}
	if status, err := s.client.Load().Status(ctx); err == nil && status.Chain != at.chain {
		return otherChain(at.chain, status.Chain)
	}
	return refusef("the tables hold version %d of a history that the ledger no longer has, as when it is restored from an older backup; "+
		"they may be the only record of what it lost, so save them, and then %s", at.version, startAnew)
}

// origin is the position of empty tables.
func (s *source) origin(ctx context.Context) (position, error) {
	status, err := s.client.Load().Status(ctx)
	if err == nil && s.config.Chain != "" && !strings.EqualFold(s.config.Chain, status.Chain) {
		return position{}, refusef("the replica is of chain %.64s, and not of %s", status.Chain, s.config.Chain)
	}
	return position{chain: status.Chain, prefix: s.prefix}, s.judge(ctx, position{}, err)
}

// sample takes no word from a replica that may be stale.
func (s *source) sample(ctx context.Context) (sample, bool) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	asked := time.Now()
	status, err := s.client.Load().Status(ctx)
	return sample{status.Chain, status.Version, asked}, err == nil && isCurrent(status)
}

func isCurrent(status sdk.Status) bool { return status.State == "ready" }

// findHistory asks every replica for what follows a position, and moves to one that has it.
func (s *source) findHistory(ctx context.Context, at position) bool {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	const none = -1
	answers := make(chan int, len(s.config.URLs))
	for replica, url := range s.config.URLs {
		alone := s.config
		alone.URLs = []string{url}
		go func() {
			if s.hasHistory(ctx, alone, at) {
				answers <- replica
			} else {
				answers <- none
			}
		}()
	}
	for range cap(answers) {
		if replica := <-answers; replica != none {
			return s.prefer(replica) == nil
		}
	}
	return false
}

func (s *source) hasHistory(ctx context.Context, config sdk.Config, at position) bool {
	client, err := sdk.New(config)
	if err != nil {
		return false
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, config.Timeout+progressInterval)
	defer cancel()
	// One that lags may hold the position and nothing after it.
	for step, err := range client.Follow(ctx, s.prefix, at.version, at.block) {
		if err != nil || step.Version > at.version {
			return err == nil
		}
	}
	return false
}

// head gives the position and height at which to list.
func (s *source) head(ctx context.Context, at position) (to position, height uint64, err error) {
	asked := time.Now()
	status, err := s.client.Load().Status(ctx)
	if err == nil {
		err = s.confirm(ctx, at.block)
	}
	if err == nil && (!isCurrent(status) || status.Chain != at.chain || status.Version <= at.version) {
		err = fmt.Errorf("the replica is %.32q at version %d, so it cannot be listed", status.State, status.Version)
	}
	to = at
	to.version, to.block, to.asOf = status.Version, status.Hash, asked
	return to, status.Height, s.judge(ctx, at, err)
}

// confirm fails unless the ledger has a block, if only its header.
func (s *source) confirm(ctx context.Context, block string) error {
	if block == "" {
		return nil
	}
	_, err := s.client.Load().Block(ctx, block)
	if reply, ok := errors.AsType[*sdk.Error](err); ok && reply.Code == "pruned" {
		return nil
	}
	return err
}

// list yields every key as of one height, a batch at a time.
func (s *source) list(ctx context.Context, height uint64) iter.Seq2[*rows, error] {
	return func(yield func(*rows, error) bool) {
		page := new(rows)
		for item, err := range s.client.Load().List(ctx, s.prefix, sdk.AtHeight(height), sdk.MinHeight(height), sdk.PageSize(1000)) {
			if err != nil {
				if err = s.judge(ctx, position{}, err); errors.Is(err, errPruned) {
					err = cmp.Or(s.prefer(1), errors.New("the replica pruned the list before it ended, and needs a retain_blocks that outlasts it"))
				}
				yield(nil, err)
				return
			}
			if page.add(item.Change, sdk.Event{Version: item.Version, Height: item.Height}); page.full() {
				if !yield(page, nil) {
					return
				}
				page = new(rows)
			}
		}
		yield(page, nil)
	}
}
