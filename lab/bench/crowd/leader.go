package crowd

import (
	"crypto/rand"
	"fmt"
	"math/big"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/lab/memstore"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// These are about those of a full pipeline on the large-scale network, and of a busy gateway.
const (
	stretch       = 16
	roundInterval = 80 * time.Millisecond
	entryWrites   = 57
)

// groupOrder is that of BLS12-381's keys.
var groupOrder, _ = new(big.Int).SetString("73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001", 16)

// A leader sends the rounds of a healthy view. A round stays in flight until the subject has voted for it.
type leader struct {
	*peers
	chain  chain.Hash
	ledger *ledger.Ledger
	// key is the sum of the signers' keys, and so signs for them all at once.
	key     *bls.SecretKey
	signers bitmap.Set

	justify *chain.Certificate
	tip     chain.Ref
	// flying holds the rounds in flight, and blocks those that have not committed.
	flying []round
	blocks []proposal
	// committed counts writes.
	committed int
	lastWave  time.Time
}

type round struct {
	seq    uint64
	ballot chain.Ballot
}

type proposal struct {
	*chain.Block
	checkpoint chain.Hash
	writes     int
}

func newLeader(genesis *ledger.Genesis, others *peers) (_ *leader, err error) {
	first, sum := genesis.Header().Ref(), new(big.Int)
	l := &leader{peers: others, chain: genesis.ChainID(), ledger: memstore.New(genesis).Ledger(), justify: chain.Anchor(1, first), tip: first}
	for id, p := range others.all {
		if p != nil {
			l.signers.Add(id)
			sum.Add(sum, new(big.Int).SetBytes(p.keys.Vote.Bytes()))
		}
	}
	l.key, err = bls.ParseSecretKey(sum.Mod(sum, groupOrder).FillBytes(make([]byte, bls.SecretKeySize)))
	return l, err
}

// step proposes so many writes if there is room, or else keeps the view alive.
func (l *leader) step(writes int) error {
	if len(l.flying) == stretch && l.flying[0].seq <= l.voted.Load() {
		if err := l.certify(); err != nil {
			return err
		}
	}
	if writes > 0 && len(l.flying) < stretch {
		if err := l.propose(writes); err != nil {
			return err
		}
		l.lastWave = time.Now()
	} else if time.Since(l.lastWave) >= 3*roundInterval {
		l.lastWave = time.Now()
		l.root.overlay.Heartbeat((&message.Pulse{Stretch: stretch}).Note(), uint64(l.lastWave.UnixMilli()))
	}
	return l.err
}

func (l *leader) certify() error {
	ballot := l.flying[0].ballot
	l.flying, l.justify = l.flying[1:], &chain.Certificate{Ballot: ballot, Signers: l.signers, Signature: l.key.Sign(ballot.Signed(l.chain))}
	var decided []*chain.Block
	for ; len(ballot.Ladder) > 1 && l.blocks[0].Height <= ballot.LastRung().Height; l.blocks = l.blocks[1:] {
		decided, l.committed = append(decided, l.blocks[0].Block), l.committed+l.blocks[0].writes
	}
	if decided == nil {
		return nil
	}
	_, err := l.ledger.Commit(decided, l.justify)
	return err
}

func (l *leader) propose(writes int) error {
	var entries []chain.Entry
	for left := writes; left > 0; left -= entryWrites {
		entry, err := l.entry(min(left, entryWrites))
		if err != nil {
			return err
		}
		entries = append(entries, entry)
	}
	block := chain.NewBlock(l.tip, time.Now().UnixMicro(), entries)
	checkpoint, err := l.ledger.Execute(block)
	if err != nil {
		return err
	}
	l.tip, l.blocks = block.Ref(), append(l.blocks, proposal{block, checkpoint.Digest(), writes})
	ballot := chain.Ballot{Epoch: 1, View: 1, Ladder: chain.Ladder{l.tip}}
	if below := l.justify.Tip(); l.justify.View == 1 {
		ballot.Ladder, ballot.Checkpoint = append(ballot.Ladder, below), l.blocks[below.Height-l.blocks[0].Height].checkpoint
	}
	note := (&message.Round{Tip: l.tip, Justify: l.justify, Load: l.root.overlay.Cost(block.Size)}).Note()
	l.flying = append(l.flying, round{l.root.overlay.Disseminate(note, block.Encode()), ballot})
	return nil
}

// entry puts a value under each of so many random keys, with 250 bytes in a pair.
func (l *leader) entry(writes int) (chain.Entry, error) {
	submissions := make([]*envelope.Submission, writes)
	for i := range submissions {
		key := rand.Text()
		payload := fmt.Appendf(nil, `{"nonce":%q,"ops":[{"op":"put","key":%q,"value":%q}]}`, key, key, strings.Repeat(rand.Text(), 9)[:250-len(key)])
		transaction, err := (&txn.Signed{Account: "anyone", Payload: payload, Signatures: []txn.Signature{{}}}).Transaction()
		if err == nil {
			submissions[i], err = envelope.NewSubmission(l.chain, txn.Request{Transaction: transaction}, envelope.Bearer{})
		}
		if err != nil {
			return chain.Entry{}, err
		}
	}
	return envelope.Gateway{}.Entry(submissions...), nil
}
