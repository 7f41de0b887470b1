package bench

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// CometBFT drives the JSON-RPC of nodes that run its kvstore application, and
// waits for each request's commit. That suits one client, for the sake of its latency.
type CometBFT struct{ *Nodes }

// CometBFTChain submits without waiting, which is how CometBFT commits the most.
type CometBFTChain struct{ CometBFT }

type cometError struct{ Message, Data string }

func (e *cometError) Error() string { return e.Message + ": " + e.Data }

type cometAnswer struct {
	Error  *cometError
	Result struct {
		Code     int
		CheckTx  struct{ Code int } `json:"check_tx"`
		TxResult struct{ Code int } `json:"tx_result"`
	}
}

// Write sends one JSON-RPC batch, in which only the last call waits for its
// commit. A mempool keeps its order, so the rest have committed by then, and
// the node is spared a subscription for each.
func (c CometBFT) Write(ctx context.Context, client int, pairs []Pair) (Outcome, error) {
	outcome, lastTaken, err := c.broadcast(ctx, client, pairs, "broadcast_tx_commit")
	if lastTaken {
		outcome.Committed = outcome.Accepted
	}
	outcome.Accepted = 0
	return outcome, err
}

// Write returns once a mempool has taken the pairs.
func (c CometBFTChain) Write(ctx context.Context, client int, pairs []Pair) (Outcome, error) {
	outcome, _, err := c.broadcast(ctx, client, pairs, "broadcast_tx_sync")
	return outcome, err
}

func (c CometBFT) broadcast(ctx context.Context, client int, pairs []Pair, lastMethod string) (outcome Outcome, lastTaken bool, err error) {
	body := append(make([]byte, 0, len(pairs)*(2*len(pairs[0].Value)+128)), '[')
	var tx []byte
	for i, pair := range pairs {
		method, end := "broadcast_tx_sync", ","
		if i == len(pairs)-1 {
			method, end = lastMethod, "]"
		}
		tx = append(append(append(tx[:0], pair.Key...), '='), pair.Value...)
		body = fmt.Appendf(body, `{"jsonrpc":"2.0","id":%d,"method":%q,"params":{"tx":"`, i, method)
		body = append(append(base64.StdEncoding.AppendEncode(body, tx), `"}}`...), end...)
	}
	text, err := c.call(ctx, client, "/", body)
	if err != nil {
		return outcome, false, err
	}
	if len(text) > 0 && text[0] == '{' { // A batch of one is answered bare.
		text = append(append([]byte{'['}, text...), ']')
	}
	var answers []cometAnswer
	if err := json.Unmarshal(text, &answers); err != nil || len(answers) != len(pairs) {
		return outcome, false, fmt.Errorf("not an answer to %d calls: %.300s", len(pairs), text)
	}
	for i, answer := range answers {
		switch result := answer.Result; {
		case answer.Error != nil && strings.Contains(answer.Error.Data, "mempool is full"):
			outcome.Refused++
		case answer.Error != nil:
			err = answer.Error
		case result.Code != 0 || result.CheckTx.Code != 0 || result.TxResult.Code != 0:
			err = errors.New("the application rejected a transaction")
		default:
			outcome.Accepted, lastTaken = outcome.Accepted+1, i == len(answers)-1
		}
	}
	return outcome, lastTaken, err
}

// Height asks the first node's application, so the block has been executed.
func (c CometBFTChain) Height(ctx context.Context) (int64, error) {
	var info struct {
		Response struct {
			Height int64 `json:"last_block_height,string"`
		}
	}
	err := c.ask(ctx, 0, "abci_info", `{}`, &info)
	return info.Response.Height, err
}

// Transactions reads only the blocks' summaries, which come newest first, 20 at a time.
func (c CometBFTChain) Transactions(ctx context.Context, above, upTo int64) (total int64, err error) {
	for upTo > above {
		var page struct {
			Blocks []struct {
				Transactions int64 `json:"num_txs,string"`
			} `json:"block_metas"`
		}
		if err := c.ask(ctx, 0, "blockchain", fmt.Sprintf(`{"minHeight":"%d","maxHeight":"%d"}`, above+1, upTo), &page); err != nil {
			return 0, err
		} else if len(page.Blocks) == 0 {
			return 0, fmt.Errorf("the node does not list block %d", upTo)
		}
		for _, block := range page.Blocks {
			total, upTo = total+block.Transactions, upTo-1
		}
	}
	return total, nil
}

func (c CometBFT) ask(ctx context.Context, client int, method, params string, result any) error {
	answer := struct {
		Error  *cometError
		Result any
	}{Result: result}
	err := c.callJSON(ctx, client, "/", fmt.Appendf(nil, `{"jsonrpc":"2.0","id":0,"method":%q,"params":%s}`, method, params), &answer)
	if answer.Error != nil {
		return answer.Error
	}
	return err
}

// Read asks the application. A node that lags gives an error, not an old value.
func (c CometBFT) Read(ctx context.Context, client int, key []byte) ([]byte, error) {
	var result struct{ Response struct{ Value []byte } }
	if err := c.ask(ctx, client, "abci_query", fmt.Sprintf(`{"data":"%x"}`, key), &result); err != nil {
		return nil, err
	}
	if len(result.Response.Value) == 0 {
		return nil, errors.New("the node does not have it")
	}
	return result.Response.Value, nil
}
