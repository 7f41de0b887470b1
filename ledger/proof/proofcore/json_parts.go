package proofcore

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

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
type micros int64

func (m micros) MarshalText() ([]byte, error) { return []byte(txn.FormatTime(int64(m))), nil }

func (m *micros) UnmarshalText(text []byte) error {
	t, err := time.Parse(time.RFC3339Nano, string(text))
	if err != nil || t.Nanosecond()%1000 != 0 {
		return fmt.Errorf("%.40q is not an RFC 3339 time in whole microseconds", text)
	}
	*m = micros(t.UnixMicro())
	return nil
}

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

type checkpointJSON struct {
	Height     uint64     `json:"height"`
	Block      chain.Hash `json:"block"`
	History    chain.Hash `json:"history_root"`
	State      chain.Hash `json:"state_root"`
	Receipts   chain.Hash `json:"receipts"`
	Validators chain.Hash `json:"validators"`
}

type refJSON struct {
	Height uint64     `json:"height"`
	Hash   chain.Hash `json:"hash"`
}

// A certificateJSON leaves out the checkpoint's digest, which is computed.
type certificateJSON struct {
	Epoch     uint64    `json:"epoch"`
	View      uint64    `json:"view"`
	Ladder    []refJSON `json:"ladder"`
	Signers   []int     `json:"signers"`
	Signature hexBytes  `json:"signature"`
}

func fromCertificate(c *chain.Certificate) *certificateJSON {
	if c == nil {
		return nil
	}
	j := &certificateJSON{Epoch: c.Epoch, View: c.View, Signers: slices.Collect(c.Signers.All()), Signature: c.Signature}
	for _, rung := range c.Ladder {
		j.Ladder = append(j.Ladder, refJSON(rung))
	}
	return j
}

func (j *certificateJSON) certificate(checkpoint chain.Checkpoint) (*chain.Certificate, error) {
	if j == nil {
		return nil, nil
	}
	c := &chain.Certificate{Ballot: chain.Ballot{Epoch: j.Epoch, View: j.View, Checkpoint: checkpoint.Digest()}, Signature: j.Signature}
	for _, rung := range j.Ladder {
		c.Ladder = append(c.Ladder, chain.Ref(rung))
	}
	for i, position := range j.Signers {
		if position < 0 || position >= bitmap.MaxPositions || i > 0 && position <= j.Signers[i-1] {
			return nil, errors.New("signers must be positions in the validator set, in rising order")
		}
		c.Signers.Add(position)
	}
	return c, nil
}

type memberJSON struct {
	ID       chain.ID `json:"id"`
	Name     string   `json:"name"`
	Address  string   `json:"address"`
	Identity txn.Key  `json:"identity"`
	VoteKey  hexBytes `json:"vote_key"`
}

type handoverJSON struct {
	Checkpoint  checkpointJSON   `json:"checkpoint"`
	Certificate *certificateJSON `json:"certificate"`
	Epoch       uint64           `json:"next_epoch"`
	Fanout      int              `json:"fanout"`
	Voters      []memberJSON     `json:"validators"`
	Observers   []memberJSON     `json:"observers,omitempty"`
}

func fromHandover(h Handover) handoverJSON {
	members := func(list []chain.Member) (out []memberJSON) {
		for _, m := range list {
			out = append(out, memberJSON{m.ID, m.Name, m.Address, txn.Key(m.Identity), m.VoteKey[:]})
		}
		return out
	}
	v := h.Validators
	return handoverJSON{checkpointJSON(h.Checkpoint), fromCertificate(h.Certificate), v.Epoch, v.Fanout, members(v.Voters), members(v.Observers)}
}

func (j handoverJSON) handover() (h Handover, err error) {
	h.Checkpoint = chain.Checkpoint(j.Checkpoint)
	h.Certificate, err = j.Certificate.certificate(h.Checkpoint)
	members := func(list []memberJSON) (out []chain.Member) {
		for _, m := range list {
			if len(m.VoteKey) != len(chain.VoteKey{}) {
				err = fmt.Errorf("a vote key is %d bytes", len(chain.VoteKey{}))
				return nil
			}
			out = append(out, chain.Member{
				ID: m.ID, Name: m.Name, Address: m.Address, Identity: chain.Identity(m.Identity), VoteKey: chain.VoteKey(m.VoteKey),
			})
		}
		return out
	}
	h.Validators = &chain.Validators{Epoch: j.Epoch, Fanout: j.Fanout, Voters: members(j.Voters), Observers: members(j.Observers)}
	return h, err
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
