package bench

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/readtoken"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Kauri drives Kauri's REST interface, with one transaction for each pair.
type Kauri struct {
	*Nodes
	// sign, if set, appends a payload as a client-signed transaction.
	sign func(body, payload []byte) []byte
	// transaction, if set, appends what stands for a pair in place of its put.
	transaction func(body []byte, pair Pair) []byte
}

// Write posts one transaction, or a batch, and waits for the commit.
func (k Kauri) Write(ctx context.Context, client int, pairs []Pair) (Outcome, error) {
	body := make([]byte, 0, len(pairs)*(len(pairs[0].Value)+KeyBytes+64)+32)
	if len(pairs) == 1 {
		_, err := k.call(ctx, client, "/v1/transactions", k.appendTransaction(body, pairs[0]))
		return whole(pairs, err)
	}
	body = append(body, `{"transactions":[`...)
	for _, pair := range pairs {
		body = append(k.appendTransaction(body, pair), ',')
	}
	return k.postBatch(ctx, client, "/v1/transactions/batch", append(body[:len(body)-1], "]}"...), pairs)
}

func (k Kauri) postBatch(ctx context.Context, client int, path string, body []byte, pairs []Pair) (Outcome, error) {
	answer, err := k.call(ctx, client, path, body)
	if err != nil {
		return whole(pairs, err)
	}
	// Parsing receipts would take CPU from replicas on the same machine. They
	// hold no text of ours, so counting is exact.
	outcome := Outcome{Committed: bytes.Count(answer, []byte(`"committed"`)), Refused: bytes.Count(answer, []byte(`"overloaded"`))}
	if outcome.Committed+outcome.Refused != len(pairs) {
		err = fmt.Errorf("%d of a batch of %d committed: %.300s", outcome.Committed, len(pairs), answer)
	}
	return outcome, err
}

func (k Kauri) appendTransaction(body []byte, pair Pair) []byte {
	if k.transaction != nil {
		return k.transaction(body, pair)
	}
	if k.sign == nil {
		return appendPut(append(body, '{'), pair)
	}
	payload := append(make([]byte, 0, len(pair.Value)+128), `{"nonce":"`...)
	return k.sign(body, appendPut(append(append(payload, pair.Key...), `",`...), pair))
}

func appendPut(b []byte, pair Pair) []byte {
	b = append(append(b, `"ops":[{"op":"put","key":"`...), pair.Key...)
	return append(append(append(b, `","value":"`...), pair.Value...), `"}]}`...)
}

// whole is the outcome of a request that succeeds or fails as one.
func whole(pairs []Pair, err error) (Outcome, error) {
	if err == nil {
		return Outcome{Committed: len(pairs)}, nil
	}
	if answer, ok := errors.AsType[*statusError](err); ok && answer.status == http.StatusTooManyRequests {
		return Outcome{Refused: len(pairs)}, nil
	}
	return Outcome{}, err
}

// Read is linearizable, so a key that is not found has been lost.
func (k Kauri) Read(ctx context.Context, client int, key []byte) ([]byte, error) {
	value, err := k.call(ctx, client, "/v1/kv/"+string(key)+"?raw", nil)
	if answer, ok := errors.AsType[*statusError](err); ok && answer.status == http.StatusNotFound {
		return nil, nil
	}
	return value, err
}

type status struct {
	Chain       chain.Hash
	Epoch, View uint64
	Protocol    protocol.Version
}

func (k Kauri) status(ctx context.Context) (s status, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err = k.callJSON(ctx, 0, "/v1/status", nil, &s)
	return s, err
}

// SigningKauri signs each transaction with an account's key. If the nodes have no
// token, it gives them one that reads for as long as the run lasts.
func SigningKauri(ctx context.Context, nodes *Nodes, account string, key ed25519.PrivateKey, lasts time.Duration) (Kauri, error) {
	s, err := Kauri{Nodes: nodes}.status(ctx)
	if answer, ok := errors.AsType[*statusError](err); ok && answer.status == http.StatusUnauthorized {
		err = json.Unmarshal(answer.body, &s) // A closed network names its chain all the same.
	}
	if err != nil {
		return Kauri{}, err
	}
	k := Kauri{Nodes: nodes, sign: func(body, payload []byte) []byte {
		signed := txn.Signed{Account: account, Payload: payload}
		signed.Sign(s.Chain, key)
		return signed.AppendJSON(body)
	}}
	if nodes.Token == "" {
		nodes.readToken, err = readtoken.Sign(key, s.Chain, account, time.Now().Add(min(lasts+10*time.Minute, readtoken.MaxLife)))
	}
	return k, err
}
