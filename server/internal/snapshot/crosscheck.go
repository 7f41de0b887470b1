package snapshot

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/storage"
)

const (
	// leastSpacing is the most chunks of keys from one comparison to the next, up to 9 validators. With
	// more there are more to ask, so it is spacingPerFault × f.
	leastSpacing    = 16
	spacingPerFault = 8
	// remindEvery is well within the time for which a peer keeps a height that it was asked for.
	remindEvery = 20 * time.Second
)

var (
	errContradicted = errors.New("its keys differ from those that f+1 validators agree on")
	errUnconfirmed  = errors.New("too few validators confirm its keys")
)

// A crossCheck bounds the false keys that a load takes, since only the last shows whether they match the state
// root. Every correct peer answers a request with the same bytes, so now and then it has
// f+1 validators confirm a chunk. A source passes only by sending true keys, of which there are only so many.
type crossCheck struct {
	*Service
	// due counts down the chunks to the next comparison, and unconfirmed counts those that have settled nothing in a row.
	due, unconfirmed int
	// tolerated is how many of those give up the height, which a liar may have chosen for being the only one to
	// hold it. It doubles each time, so a load still ends where only one correct peer serves.
	tolerated int
	// took is how long each last needed to answer, so that the silent are asked last.
	took       map[chain.ID]time.Duration
	remindedAt time.Time
}

func newCrossCheck(s *Service) *crossCheck {
	return &crossCheck{Service: s, tolerated: 2, took: map[chain.ID]time.Duration{}}
}

// connected lists the snapshot's validators that can be asked, and how many must agree.
func (c *crossCheck) connected(loader *storage.Loader) (ids []chain.ID, needed int) {
	validators := loader.Validators()
	return slices.DeleteFunc(c.Peers(), func(id chain.ID) bool {
		_, votes := validators.Position(id)
		return !votes
	}), chain.Faults(len(validators.Voters)) + 1
}

// remind keeps the others from pruning the height before they are asked.
func (c *crossCheck) remind(loader *storage.Loader, source chain.ID) {
	if loader.Height() == 0 {
		c.due, c.unconfirmed, c.remindedAt = 0, 0, time.Time{}
		return
	}
	if time.Since(c.remindedAt) < remindEvery {
		return
	}
	c.remindedAt = time.Now()
	ids, _ := c.connected(loader)
	for _, id := range ids {
		if id != source {
			c.Send(id, message{kind: request, data: loader.Reminder()}.encode())
		}
	}
}

// check sees each chunk before the loader does. After an error, the height must be given up.
func (c *crossCheck) check(ctx context.Context, loader *storage.Loader, source chain.ID, chunk []byte) error {
	if !loader.TakesKeys() {
		return nil
	}
	ids, needed := c.connected(loader)
	if c.due == 0 {
		spacing := max(leastSpacing, spacingPerFault*(needed-1))
		c.due = spacing - rand.IntN(spacing/2)
	}
	if c.due--; c.due > 0 || len(ids) < needed {
		return nil
	}
	switch agreed, found := c.agree(ctx, ids, needed, loader.Request(), source, chunk); {
	case found && agreed == sha256.Sum256(chunk):
		c.unconfirmed = 0
	case found:
		return errContradicted
	default:
		if c.unconfirmed++; c.unconfirmed >= c.tolerated {
			c.tolerated *= 2
			return errUnconfirmed
		}
	}
	return nil
}

// agree asks one after another, until so many have given the same answer.
func (c *crossCheck) agree(ctx context.Context, ids []chain.ID, needed int, wanted []byte, source chain.ID, sent []byte) (digest chain.Hash, found bool) {
	c.took[source] = -1 // Its answer is here already.
	defer delete(c.took, source)
	slices.SortStableFunc(ids, func(a, b chain.ID) int { return cmp.Compare(c.took[a], c.took[b]) })
	votes := map[chain.Hash]int{}
	for _, id := range ids {
		answer, err := sent, error(nil)
		if began := time.Now(); id != source {
			answer, err = c.fetch(ctx, id, wanted)
			c.took[id] = time.Since(began)
		}
		if err == nil {
			digest = sha256.Sum256(answer)
			if votes[digest]++; votes[digest] == needed {
				return digest, true
			}
		}
	}
	return digest, false
}
