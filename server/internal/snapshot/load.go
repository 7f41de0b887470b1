package snapshot

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/wait"
	"github.com/kauri-ledger/kauri/storage"
)

var (
	errNoAnswer = errors.New("the peer did not answer")
	errRefused  = errors.New("the peer does not hold that height")
	errSuspect  = errors.New("the peer has sent a bad chunk of this snapshot")
	errBadPiece = errors.New("the peer sent a piece of the wrong size")
)

// A diskFullError names the peer that was sending when the disk filled.
type diskFullError struct{ peer chain.ID }

func (e *diskFullError) Error() string {
	return fmt.Sprintf("the disk is nearly full, with replica %d's snapshot unfinished", e.peer)
}

func (s *Service) height() uint64 { return s.DB.Ledger().Head().Header.Height }

// watch loads a snapshot only if no other peer brings blocks meanwhile, so one
// peer's word cannot make a replica drop its own.
func (s *Service) watch(ctx context.Context) {
	var overflow *diskFullError
	// One question is awaited at a time, so the bodies are fetched here too.
	bodies, due := &backfill{Service: s, spent: map[chain.ID]time.Duration{}}, time.NewTimer(s.settle)
	for {
		var peer chain.ID
		select {
		case <-ctx.Done():
			return
		case <-due.C:
			due.Reset(bodies.step(ctx))
			continue
		case peer = <-s.pruned:
		}
		stuckAt := s.height()
		if !wait.For(ctx, s.settle) || s.height() != stuckAt {
			continue
		}
		if overflow != nil {
			// That peer may have sent keys without end, and must not be first every time.
			peer, overflow = next(s.Peers(), overflow.peer), nil
		}
		if err := s.load(ctx, peer, stuckAt); err != nil && ctx.Err() == nil {
			errors.As(err, &overflow)
			s.Log.Error("cannot load a snapshot", "error", err)
			wait.For(ctx, s.patience)
		}
		select {
		case <-s.pruned: // It is about the old height.
		default:
		}
	}
}

// load stays with a peer until it fails, so that a correct peer's turn comes. Peers
// also take turns to choose the height, since one may choose what only it serves.
func (s *Service) load(ctx context.Context, peer chain.ID, stuckAt uint64) error {
	loader, err := s.DB.NewLoader()
	if err != nil {
		return err
	}
	defer loader.Close()
	started, announced := time.Now(), uint64(0)
	// suspects sent a bad chunk at this height, or finished what another had spoiled.
	chooser, suspects := peer, map[chain.ID]bool{}
	others := newCrossCheck(s)
	for failures := 0; loader.Request() != nil; {
		if s.height() != stuckAt {
			return loader.Discard() // Blocks came after all.
		}
		if height := loader.Height(); height != announced && height != 0 {
			s.Log.Info("loading a snapshot, since peers have pruned the blocks that this replica needs", "height", height, "from", stuckAt, "peer", peer)
			announced = height
		}
		if loader.Height() == 0 {
			chooser = peer
			clear(suspects)
		}
		others.remind(loader, peer)
		chunk, err := []byte(nil), errSuspect
		if !suspects[peer] {
			chunk, err = s.fetch(ctx, peer, loader.Request())
		}
		if err == nil {
			if err := others.check(ctx, loader, peer, chunk); err != nil && ctx.Err() == nil {
				s.Log.Warn("dropping a peer's snapshot; starting again with the next", "peer", peer, "height", loader.Height(), "error", err)
				if err := loader.Restart(); err != nil {
					return err
				}
				peer, failures = next(s.Peers(), chooser), 0
				continue
			}
			if err = loader.Add(chunk); err != nil && !errors.Is(err, storage.ErrBadChunk) {
				return errors.Join(err, loader.Discard())
			}
			suspects[peer] = err != nil
		}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case s.DiskFull():
			return errors.Join(&diskFullError{peer}, loader.Discard())
		case err == nil:
			if loader.Height() != 0 { // Merely naming a height is no progress.
				failures = 0
			}
			continue
		}
		s.Log.Debug("a peer gave no good snapshot chunk", "peer", peer, "error", err)
		peers := s.Peers()
		peer, failures = next(peers, peer), failures+1
		switch {
		case len(peers) == 0 || failures > len(peers) && loader.Height() == 0:
			return nil // What was taken is kept for the next try.
		case failures > len(peers):
			s.Log.Warn("no peer serves the snapshot; starting again at a newer height", "height", loader.Height(), "error", err)
			peer, failures = next(peers, chooser), 0
			wait.For(ctx, s.settle)
			fallthrough
		case loader.Height() == 0:
			if err := loader.Restart(); err != nil {
				return err
			}
		}
	}
	if err := s.Install(loader.Install); err != nil || s.DB.Lowest() <= loader.Height() {
		return err // With no error, blocks passed the snapshot by at the last moment.
	}
	s.Log.Info("loaded a snapshot", "height", loader.Height(), "took", time.Since(started).Round(time.Millisecond))
	return nil
}

// next is the peer whose id comes after last's, going round.
func next(peers []chain.ID, last chain.ID) chain.ID {
	if len(peers) == 0 {
		return last
	}
	slices.Sort(peers)
	i, _ := slices.BinarySearch(peers, last+1)
	return peers[i%len(peers)]
}

// A question is a request whose answer is awaited.
type question struct {
	peer   chain.ID
	serial uint64
	answer chan message
}

func (s *Service) fetch(ctx context.Context, peer chain.ID, wanted []byte) (chunk []byte, err error) {
	for {
		answer, err := s.ask(ctx, message{peer: peer, kind: request, serial: rand.Uint64(), position: len(chunk), data: wanted})
		switch {
		case err != nil:
			return nil, err
		case answer.kind == refusal:
			return nil, errRefused
		case len(answer.data) != min(answer.position-len(chunk), pieceBytes):
			return nil, errBadPiece
		}
		if chunk = append(chunk, answer.data...); len(chunk) == answer.position {
			return chunk, nil
		}
	}
}

// ask gives up early on a peer that disconnects.
func (s *Service) ask(ctx context.Context, m message) (message, error) {
	q := &question{m.peer, m.serial, make(chan message, 1)}
	s.awaited.Store(q)
	defer s.awaited.Store(nil)
	deadline := time.Now().Add(s.patience)
	for sent := s.Send(m.peer, m.encode()); sent && time.Now().Before(deadline) && slices.Contains(s.Peers(), m.peer); {
		select {
		case answer := <-q.answer:
			return answer, nil
		case <-ctx.Done():
			return message{}, ctx.Err()
		case <-time.After(min(s.patience, time.Second)):
		}
	}
	return message{}, errNoAnswer
}
