package everyday

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// A load has so many requests under way, each with a batch of so many transactions.
const clients, batchSize = 32, 100

// send is one request, as curl would make it.
func (t *trial) send(method, url, token, body string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(t.ctx, method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	if method == http.MethodPost {
		request.Header.Set("Content-Type", "application/json")
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	return t.http.Do(request)
}

// call tries again while the replica is overloaded. Any other refusal is an error that quotes it.
func (t *trial) call(method, url, token, body string) (reply []byte, err error) {
	url += map[bool]string{false: "?", true: "&"}[strings.Contains(url, "?")] + "timeout=" + patience.String()
	err = t.await(func() (bool, error) {
		response, err := t.send(method, url, token, body)
		if err != nil {
			return false, err
		}
		defer response.Body.Close()
		reply, err = io.ReadAll(response.Body)
		if status := response.StatusCode; err == nil && status != http.StatusOK && status != http.StatusTooManyRequests {
			err = fmt.Errorf("%s %.100s: %d %.300s", method, url, status, reply)
		}
		return response.StatusCode == http.StatusOK, err
	})
	return reply, err
}

func (t *trial) get(url, token string, into any) error {
	reply, err := t.call(http.MethodGet, url, token, "")
	if err != nil {
		return err
	}
	return json.Unmarshal(reply, into)
}

// inParallel does each number below count, and stops at the first error.
func (t *trial) inParallel(count int, do func(i int) error) error {
	group, ctx := errgroup.WithContext(t.ctx)
	var next atomic.Int64
	for range clients {
		group.Go(func() (err error) {
			for i := int(next.Add(1) - 1); i < count && err == nil; i = int(next.Add(1) - 1) {
				if err = ctx.Err(); err == nil {
					err = do(i)
				}
			}
			return err
		})
	}
	return group.Wait()
}

// load commits transactions in batches. Fields gives the JSON of one, without its braces. Each has a nonce, so a batch can be sent again.
func (t *trial) load(count int, token string, fields func(i int) string) error {
	t.loads++
	return t.inParallel((count+batchSize-1)/batchSize, func(batch int) error {
		var transactions []string
		for i := batch * batchSize; i < min(count, (batch+1)*batchSize); i++ {
			transactions = append(transactions, fmt.Sprintf(`{"nonce":"%d-%d",%s}`, t.loads, i, fields(i)))
		}
		return t.await(func() (bool, error) {
			reply, err := t.call(http.MethodPost, t.url(batch)+"/v1/transactions/batch", token, `{"transactions":[`+strings.Join(transactions, ",")+`]}`)
			committed := bytes.Count(reply, []byte(`"state":"committed"`))
			if err == nil && committed+bytes.Count(reply, []byte(`"code":"overloaded"`)) != len(transactions) {
				err = fmt.Errorf("%w: %d of %d committed: %.500s", errWrong, committed, len(transactions), reply)
			}
			return committed == len(transactions), err
		})
	})
}

func put(key, value string) string {
	return `"ops":[{"op":"put","key":"` + key + `","value":"` + value + `"}]`
}

func add(key, amount string) string {
	return `"ops":[{"op":"add","key":"` + key + `","amount":"` + amount + `"}]`
}

// text is the same for the same seed, and compresses no more than random letters do.
func text(seed, length int) string {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
	random, b := rand.NewPCG(uint64(seed), 1), make([]byte, length)
	for i := range b {
		b[i] = letters[random.Uint64()%uint64(len(letters))]
	}
	return string(b)
}

// holds checks a key by an attested read.
func (t *trial) holds(key, want string) error {
	item, err := t.admin.Get(t.ctx, key)
	if err != nil {
		return err
	}
	return expect(key, string(item.Bytes()), want)
}

func (t *trial) administer(ops ...string) error {
	var transaction sdk.Transaction
	err := transaction.UnmarshalJSON([]byte(`{"ops":[` + strings.Join(ops, ",") + `]}`))
	if err == nil {
		_, err = t.admin.Submit(t.ctx, &transaction)
	}
	return err
}

func tokenOf(account string) string { return "token-of-" + account }

func putAccount(name, fields string) string {
	key := txn.KeyOfToken(tokenOf(name))
	return fmt.Sprintf(`{"op":"put_account","account":{"name":%q,"tokens":["%s"],"token_keys":[{"token":"%[2]s","key":"%s"}],%s}}`, name, key.Token, key.Key, fields)
}
