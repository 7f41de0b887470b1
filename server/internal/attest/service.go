// Package attest has the validators sign a replica's answers, so that its clients need not trust it.
//
// A replica that is asked first gathers pledges, which show how high a fresh answer must be. It then
// sends the question to the validators, who each work out the answer and sign it. It takes whichever
// valid replies come first, so a faulty peer delays it no more than a crashed one. Peers keep no state.
package attest

import (
	"context"
	"crypto/ed25519"
	"errors"
	"slices"
	"sync"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

// ErrCannotAttest means that too few validators would or could sign.
var ErrCannotAttest = errors.New("too few validators signed")

// Peers is the running replica, as a Service needs it.
type Peers interface {
	// SendAttest queues a frame, or gives false if the peer is away or cannot read it.
	SendAttest(to chain.ID, frame []byte) bool
	// Certified gives the height of the highest certificate's tip, unless the replica may have forgotten one.
	Certified() (epoch, height uint64, known bool)
}

// A Ledger is what a Service answers from.
type Ledger interface {
	Validators() *chain.Validators
	// Height gives the last that is committed, and a channel that closes after the next commit.
	Height() (uint64, <-chan struct{})
	// Answer works out the statement of a subject whose height is committed. If that takes long, it calls pause now and then, and ends with its error.
	Answer(s *proofcore.Subject, pause func() error) (*proofcore.Statement, error)
}

// Config joins a Service to its replica.
type Config struct {
	Chain chain.Hash
	// KeyIn gives the identity key for an epoch.
	KeyIn  func(*chain.Validators) ed25519.PrivateKey
	Peers  Peers
	Ledger Ledger
}

// A Service asks for attestations, and signs for its peers. It is safe for concurrent use.
type Service struct {
	Config
	rounds rounds
	signer signer

	mu     sync.Mutex
	serial uint64
	// awaited holds, by serial number, what takes the answers to each request that is under way.
	awaited map[uint64]func(from chain.ID, m *message)
}

// New makes a Service, which signs for peers until ctx ends.
func New(ctx context.Context, config Config) *Service {
	s := &Service{Config: config, awaited: map[uint64]func(chain.ID, *message){}}
	s.rounds.service = s
	s.signer.init(ctx, s)
	return s
}

// Wait returns once the context has ended and nothing more will read the Ledger for a peer.
func (s *Service) Wait() { s.signer.wait() }

// Receive takes a frame for which IsFrame is true. It never waits for the ledger or the network.
func (s *Service) Receive(from chain.ID, frame []byte) error {
	m, err := decode(frame)
	if err != nil {
		return err
	}
	if m.kind == kindChallenge || m.kind == kindQuestion {
		s.signer.take(from, m, len(frame))
		return nil
	}
	s.mu.Lock()
	take := s.awaited[m.serial]
	s.mu.Unlock()
	if take != nil {
		take(from, m)
	}
	return nil
}

// position is this replica's among the validators, or −1.
func (s *Service) position(v *chain.Validators) int {
	identity := chain.Identity(s.KeyIn(v)[ed25519.SeedSize:])
	return slices.IndexFunc(v.Voters, func(m chain.Member) bool { return m.Identity == identity })
}

// A reply is a validator's first answer to a request.
type reply struct {
	position int
	*message
}

// ask sends a request to the other validators. It gives their replies, how many may come, and a function that ends the wait.
func (s *Service) ask(v *chain.Validators, m *message) (replies <-chan reply, asked int, end func()) {
	received := make(chan reply, len(v.Voters))
	var pending sync.Map
	s.mu.Lock()
	s.serial++
	m.serial = s.serial
	s.awaited[m.serial] = func(from chain.ID, answer *message) {
		if position, first := pending.LoadAndDelete(from); first {
			received <- reply{position.(int), answer}
		}
	}
	s.mu.Unlock()
	frame, self := m.encode(), s.position(v)
	for position, voter := range v.Voters {
		if position == self {
			continue
		}
		if pending.Store(voter.ID, position); s.Peers.SendAttest(voter.ID, frame) {
			asked++
		} else {
			pending.Delete(voter.ID)
		}
	}
	return received, asked, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.awaited, m.serial)
	}
}
