// This program runs the commands of scenarios.txt through the Go SDK.
package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"log"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/verified"
)

type command struct {
	Do, Key, Token, Account, JSON, Chain string
	Nonce                                *string
	Start, End, Genesis                  string
	URLs, Keys                           []string
	Bytes                                []byte
	Steps                                [][5]string
	Transactions                         [][][5]string
	Dry, Past, Reverse, Bare, PlainHTTP  bool
	Workers, Count, Size                 int
	Identity                             []string
	Recipients                           map[string][]string
	Remote                               bool
	Really, Rule                         string
	Twice, Oldest                        bool
	SinceMark                            bool     `json:"since_mark"`
	UntilLast                            bool     `json:"until_last"`
	SealFor                              []string `json:"seal_for"`
	BeforeLast                           bool     `json:"before_last"`
	Timeout                              int      `json:"timeout_ms"`
	Cancel                               int      `json:"cancel_ms"`
}

type answer = map[string]any

type driver struct {
	client *kauri.Client
	last   kauri.Receipt
	// mark is the time of the past that a command may read.
	mark time.Time
	// proposal is JSON, as it would pass between organisations.
	proposal []byte
	// open is the last write whose outcome was unknown.
	open  *kauri.Transaction
	place kauri.Step
	// asked is the proposal that was last asked for or listed, and decided the transaction of the rule whose history was last listed.
	asked, decided string
	signed         atomic.Int64
}

func main() {
	var d driver
	for input := json.NewDecoder(os.Stdin); input.More(); {
		var c command
		if err := input.Decode(&c); err != nil {
			log.Fatal(err)
		}
		a, err := d.run(c)
		if err != nil {
			a = describe(err)
		}
		if unknown, ok := errors.AsType[*kauri.UnknownOutcomeError](err); ok {
			a["unknown"], a["nonce"], d.open = true, unknown.Nonce, unknown.Transaction
		}
		say(a)
	}
}

func withGenesis(config kauri.Config, given string) (_ kauri.Config, err error) {
	genesis, file := []byte(given), os.Getenv("GENESIS_FILE")
	if given == "" && file == "" {
		return config, nil
	} else if given == "" {
		if genesis, err = os.ReadFile(file); err != nil {
			return config, err
		}
	}
	return verified.Configure(verified.Config{Config: config, Genesis: genesis})
}

func say(a answer) {
	if err := json.NewEncoder(os.Stdout).Encode(a); err != nil {
		log.Fatal(err)
	}
}

func describe(err error) answer {
	a := answer{"error": "refused", "detail": err.Error()}
	for kind, name := range map[error]string{
		kauri.ErrFailed: "failed", kauri.ErrAccess: "access", kauri.ErrNotFound: "not_found", kauri.ErrUnavailable: "unavailable", context.Canceled: "cancelled",
		kauri.ErrSealed: "sealed", kauri.ErrErased: "erased",
	} {
		if errors.Is(err, kind) {
			a["error"] = name
		}
	}
	if errors.Is(err, kauri.ErrRuleViolated) && errors.Is(err, kauri.ErrFailed) {
		a["error"] = "rule"
	}
	if errors.Is(err, verified.ErrUnproved) {
		a["error"] = "unproved"
	}
	if refusal, ok := errors.AsType[*kauri.Error](err); ok {
		if a["code"] = refusal.Code; refusal.Receipt != nil {
			a["state"], a["culprit"] = refusal.Receipt.State, refusal.Receipt.Culprit
			a["rule"], a["key"], a["message"] = refusal.Receipt.Rule, refusal.Receipt.Key, refusal.Receipt.Message
		}
	}
	return a
}

func build(steps [][5]string) *kauri.Transaction {
	t := kauri.NewTransaction()
	for _, step := range steps {
		switch key, text := step[1], step[2]; step[0] {
		case "put":
			t.Put(key, json.RawMessage(text))
		case "seal":
			t.Put(key, kauri.Sealed{Value: json.RawMessage(text), Readers: strings.Split(step[3], ","), Clear: json.RawMessage(step[4])})
		case "put_clear":
			t.PutClear(key, json.RawMessage(text))
		case "delete":
			t.Delete(key)
		case "add":
			t.Add(key, text, kauri.Min(step[3]))
		case "if_absent":
			t.IfExists(key, false)
		case "if_version":
			version, _ := strconv.ParseUint(text, 10, 64)
			t.IfVersion(key, version)
		case "if_value":
			t.IfValue(key, json.RawMessage(text))
		case "expires":
			at, _ := time.Parse(time.RFC3339, key)
			t.Expires(at)
		case "memo":
			t.Memo(key)
		case "signer":
			t.Signers(key)
		}
	}
	return t
}

func show(change kauri.Change) string {
	if change.Deleted {
		return change.Key + " deleted"
	}
	if change.Sealed != nil {
		return showSealed(change)
	}
	if change.Bytes() == nil {
		return change.Key
	}
	return fmt.Sprintf("%s=%s", change.Key, change.JSON)
}

func listed(items iter.Seq2[kauri.Item, error]) (answer, error) {
	var all []string
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, show(item.Change))
	}
	return answer{"items": all}, nil
}

func (d *driver) wrote(receipt kauri.Receipt, err error) (answer, error) {
	d.last = receipt
	return answer{"state": receipt.State, "results": resultsOf(receipt)}, err
}

func resultsOf(receipt kauri.Receipt) any {
	if receipt.Results == "" {
		return nil
	}
	return receipt.Results
}

func (d *driver) run(c command) (_ answer, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Duration(cmp.Or(c.Timeout, 60_000))*time.Millisecond)
	defer cancel()
	if c.Cancel > 0 {
		time.AfterFunc(time.Duration(c.Cancel)*time.Millisecond, cancel)
	}
	switch c.Do {
	case "connect":
		config := kauri.Config{URLs: c.URLs, Token: c.Token, Account: c.Account, Chain: c.Chain, PlainHTTP: c.PlainHTTP, Timeout: time.Duration(c.Timeout) * time.Millisecond}
		if c.Key != "" {
			if config.Signer, err = d.signer(c); err != nil {
				return nil, err
			}
		}
		if config, err = withIdentities(config, c); err != nil {
			return nil, err
		}
		if config, err = withGenesis(config, c.Genesis); err != nil {
			return nil, err
		}
		d.client, err = kauri.New(config)
		return answer{}, err
	case "put":
		if c.JSON == "" {
			return d.wrote(d.client.Put(ctx, c.Key, c.sealing(c.Bytes)))
		}
		var value any
		if err := (kauri.Value{JSON: []byte(c.JSON)}).Decode(&value); err != nil {
			return nil, err
		}
		return d.wrote(d.client.Put(ctx, c.Key, c.sealing(value)))
	case "delete":
		return d.wrote(d.client.Delete(ctx, c.Key))
	case "erase":
		return d.wrote(d.client.Erase(ctx, c.Key))
	case "open_proposal":
		return d.openProposal(ctx)
	case "submit":
		t := build(c.Steps)
		if c.Nonce != nil {
			t.Nonce(*c.Nonce)
		}
		if c.Dry {
			return d.wrote(d.client.DryRun(ctx, t))
		}
		if c.Twice {
			if _, err := d.client.Submit(ctx, t); err != nil {
				return nil, err
			}
		}
		return d.wrote(d.client.Submit(ctx, t))
	case "settle":
		return d.wrote(d.client.Submit(ctx, d.open))
	case "follow":
		return d.follow(ctx, c)
	case "propose", "approve", "submit_proposal":
		return d.collect(ctx, c)
	case "inbox_ask", "inbox_list", "inbox_get", "inbox_approve", "inbox_withdraw":
		return d.inbox(ctx, c)
	case "decisions":
		return d.decisions(ctx, c)
	case "approvers":
		receipt, err := d.client.Receipt(ctx, d.decided)
		return answer{"items": receipt.ApprovedBy}, err
	case "signed":
		return answer{"count": d.signed.Swap(0)}, nil
	case "read_token":
		_, err := d.client.ReadToken(ctx, time.Now().Add(time.Duration(c.Count)*time.Hour))
		return answer{}, err
	case "rules":
		rules, err := d.client.Rules(ctx)
		var all, groups []string
		for _, rule := range rules {
			groups = append(groups, rule.ConserveBy)
			all = append(all, rule.Name+" "+rule.Prefix+" "+rule.Message+" "+rule.Erase)
		}
		return answer{"items": all, "groups": groups}, err
	case "count_tries":
		tries := 0
		_, _ = d.client.Update(ctx, c.Key, func(*kauri.Item) (any, error) { tries++; return tries, nil }) // It is meant to fail.
		return answer{"tries": tries}, nil
	case "receipt":
		return d.wrote(d.client.Receipt(ctx, cmp.Or(c.Key, d.last.ID)))
	case "batch":
		return d.batch(ctx, c)
	case "load":
		return d.load(ctx, c)
	case "get":
		item, err := d.client.Get(ctx, c.Key, d.options(c)...)
		if errors.Is(err, kauri.ErrNotFound) {
			return answer{"absent": true}, nil
		}
		return answer{"json": string(item.JSON), "bytes": item.Bytes()}, err
	case "list":
		return listed(d.client.List(ctx, c.Key, append(d.options(c), kauri.PageSize(2))...))
	case "mark":
		d.mark = d.last.Time
		return answer{}, nil
	case "get_many":
		return d.getMany(ctx, c)
	case "author":
		return d.author(ctx, c)
	case "statement":
		return d.statement(ctx, c)
	case "history":
		return listed(d.client.History(ctx, c.Key, append(d.options(c), kauri.PageSize(2))...))
	case "watch":
		return d.watch(ctx, c)
	case "increment":
		return d.increment(ctx, c)
	}
	return d.chain(ctx)
}

func (d *driver) collect(ctx context.Context, c command) (_ answer, err error) {
	var p *kauri.Proposal
	if c.Do == "propose" {
		p, err = d.client.Propose(ctx, build(c.Steps))
	} else {
		err = json.Unmarshal(d.proposal, &p)
	}
	switch {
	case err != nil:
	case c.Do == "approve":
		err = d.client.Approve(ctx, p)
	case c.Dry:
		return d.wrote(d.client.DryRunProposal(ctx, p))
	case c.Do == "submit_proposal":
		return d.wrote(d.client.SubmitProposal(ctx, p))
	}
	if err == nil {
		d.proposal, err = json.Marshal(p)
	}
	return answer{"signatures": bytes.Count(d.proposal, []byte(`"signature"`)), "expires": err == nil && bytes.Contains(p.Payload(), []byte(`"expires"`))}, err
}

func (d *driver) batch(ctx context.Context, c command) (answer, error) {
	var transactions []*kauri.Transaction
	for _, steps := range c.Transactions {
		transactions = append(transactions, build(steps))
	}
	receipts, err := d.client.Batch(ctx, transactions)
	var states []kauri.State
	var results []any
	for _, receipt := range receipts {
		if receipt.Nonce != "" {
			receipt.State += " with its nonce"
		}
		states, results = append(states, receipt.State), append(results, resultsOf(receipt))
	}
	if errors.Is(err, kauri.ErrOutcomeUnknown) {
		err = nil
	}
	return answer{"items": states, "results": results}, err
}

func (d *driver) load(ctx context.Context, c command) (answer, error) {
	var transactions []*kauri.Transaction
	for i := range c.Count {
		transactions = append(transactions, kauri.NewTransaction().Put(fmt.Sprint(c.Key, i), strings.Repeat("x", c.Size)))
	}
	receipts, err := d.client.Batch(ctx, transactions)
	return answer{"committed": len(slices.DeleteFunc(receipts, func(r kauri.Receipt) bool { return r.State != kauri.Committed }))}, err
}

func (d *driver) watch(ctx context.Context, c command) (answer, error) {
	for event, err := range d.client.Watch(ctx, c.Key, d.last.Version) {
		var changes []string
		for _, change := range event.Changes {
			changes = append(changes, show(change))
		}
		if c.Count--; err != nil || c.Count == 0 {
			return answer{"items": changes}, err
		}
		say(answer{"items": changes})
	}
	return nil, errors.New("the watch ended with no error")
}

func (d *driver) follow(ctx context.Context, c command) (answer, error) {
	after := cmp.Or(d.place.Version, d.last.Version-1)
	for step, err := range d.client.Follow(ctx, c.Key, after, d.place.Block) {
		if err != nil {
			return nil, err
		} else if step.Version > after {
			changes := []string{}
			for _, change := range step.Changes {
				changes = append(changes, show(change))
			}
			d.place = step
			return answer{"items": changes}, nil
		}
	}
	return nil, errors.New("the steps ended with no error")
}

func (d *driver) increment(ctx context.Context, c command) (answer, error) {
	var workers errgroup.Group
	for range c.Workers {
		workers.Go(func() error {
			_, err := d.client.Update(ctx, c.Key, func(old *kauri.Item) (_ any, err error) {
				n := 0
				if old != nil {
					err = old.Decode(&n)
				}
				if c.SealFor != nil && old != nil && old.Sealed != nil {
					return kauri.Sealed{Value: n + 1, Readers: c.SealFor, Clear: old.Sealed.Clear}, err
				}
				return n + 1, err
			})
			return err
		})
	}
	return answer{}, workers.Wait()
}

func (d *driver) chain(ctx context.Context) (answer, error) {
	links, previous := 0, kauri.Header{}
	for header, err := range d.client.Blocks(ctx, 0, kauri.PageSize(2)) {
		if err != nil {
			return nil, err
		}
		if header.Parent == previous.Hash {
			links++
		}
		previous = header
	}
	block, blockErr := d.client.Block(ctx, fmt.Sprint(d.last.Height))
	tree, treeErr := d.client.Tree(ctx)
	status, statusErr := d.client.Status(ctx)
	return answer{
		"linked":   links >= 2 && uint64(links) == previous.Height,
		"in_block": slices.ContainsFunc(block.Transactions, func(r kauri.Receipt) bool { return r.ID == d.last.ID }),
		"nodes":    len(tree.Nodes), "chain": status.Chain,
	}, errors.Join(blockErr, treeErr, statusErr)
}
