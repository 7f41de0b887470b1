package proofcore

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

type hexBytes []byte

func (h hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// micros is a block's time.
type micros = txn.Time

type headerJSON struct {
	Height uint64     `json:"height"`
	Parent chain.Hash `json:"parent"`
	Time   micros     `json:"time"`
	Body   chain.Hash `json:"body"`
}

func fromHeader(h chain.Header) headerJSON {
	return headerJSON{h.Height, h.Parent, micros(h.Time), h.Body}
}

func (h headerJSON) header() chain.Header {
	return chain.Header{Height: h.Height, Parent: h.Parent, Time: int64(h.Time), Body: h.Body}
}

// A certificateJSON leaves out the checkpoint's digest, which is computed.
type certificateJSON struct {
	Epoch     uint64       `json:"epoch"`
	View      uint64       `json:"view"`
	Ladder    chain.Ladder `json:"ladder"`
	Signers   []int        `json:"signers"`
	Signature hexBytes     `json:"signature"`
}

func fromCertificate(c *chain.Certificate) *certificateJSON {
	if c == nil {
		return nil
	}
	return &certificateJSON{c.Epoch, c.View, c.Ladder, slices.Collect(c.Signers.All()), c.Signature}
}

func (j *certificateJSON) certificate(checkpoint chain.Checkpoint) (*chain.Certificate, error) {
	if j == nil {
		return nil, nil
	}
	c := &chain.Certificate{Ballot: chain.Ballot{Epoch: j.Epoch, View: j.View, Ladder: j.Ladder, Checkpoint: checkpoint.Digest()}, Signature: j.Signature}
	for i, position := range j.Signers {
		if position < 0 || position >= bitmap.MaxPositions || i > 0 && position <= j.Signers[i-1] {
			return nil, errors.New("signers must be positions in the validator set, in rising order")
		}
		c.Signers.Add(position)
	}
	return c, nil
}

type memberJSON struct {
	ID       chain.ID   `json:"id"`
	Name     string     `json:"name"`
	Address  string     `json:"address"`
	Identity chain.Hash `json:"identity"`
	VoteKey  hexBytes   `json:"vote_key"`
}

type handoverJSON struct {
	Checkpoint  chain.Checkpoint `json:"checkpoint"`
	Certificate *certificateJSON `json:"certificate"`
	Epoch       uint64           `json:"next_epoch"`
	Fanout      int              `json:"fanout"`
	Voters      []memberJSON     `json:"validators"`
	Observers   []memberJSON     `json:"observers,omitempty"`
}

func fromHandover(h Handover) handoverJSON {
	member := func(m chain.Member) memberJSON {
		return memberJSON{m.ID, m.Name, m.Address, chain.Hash(m.Identity), m.VoteKey[:]}
	}
	v := h.Validators
	return handoverJSON{h.Checkpoint, fromCertificate(h.Certificate), v.Epoch, v.Fanout, convert(v.Voters, member), convert(v.Observers, member)}
}

func (j handoverJSON) handover() (Handover, error) {
	certificate, badCertificate := j.Certificate.certificate(j.Checkpoint)
	voters, badVoter := decodeAll(j.Voters, memberJSON.member)
	observers, badObserver := decodeAll(j.Observers, memberJSON.member)
	next := &chain.Validators{Epoch: j.Epoch, Fanout: j.Fanout, Voters: voters, Observers: observers}
	return Handover{j.Checkpoint, certificate, next}, cmp.Or(badCertificate, badVoter, badObserver)
}

func (m memberJSON) member() (chain.Member, error) {
	if len(m.VoteKey) != len(chain.VoteKey{}) {
		return chain.Member{}, fmt.Errorf("a vote key is %d bytes", len(chain.VoteKey{}))
	}
	return chain.Member{ID: m.ID, Name: m.Name, Address: m.Address, Identity: chain.Identity(m.Identity), VoteKey: chain.VoteKey(m.VoteKey)}, nil
}

type nodeJSON struct {
	Bits   uint8      `json:"bits"`
	Prefix hexBytes   `json:"prefix"`
	Hash   chain.Hash `json:"hash"`
}

func fromCut(cut statetree.Cut) (nodes []nodeJSON) {
	for _, n := range cut {
		nodes = append(nodes, nodeJSON{n.Bits, n.Prefix[:], n.Hash})
	}
	return nodes
}

func (j nodeJSON) node() (statetree.Node, error) {
	if len(j.Prefix) != statetree.PathBytes {
		return statetree.Node{}, fmt.Errorf("a prefix in the state path is %d bytes", statetree.PathBytes)
	}
	return statetree.Node{Bits: j.Bits, Prefix: statetree.Path(j.Prefix), Hash: j.Hash}, nil
}
