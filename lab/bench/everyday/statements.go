package everyday

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"iter"
	"net/url"
	"time"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

const balance = "balance/payee"

func (t *trial) paymentsInMonth() int { return min(t.scaled(1000), 1000, t.size) }

func amountOf(payment int) string { return fmt.Sprint(1+payment*37%900, ".25") }

// writeBalance puts the month in the middle of the key's versions, where no order of reading comes on it soon.
func writeBalance(t *trial) (err error) {
	if err := t.administer(putAccount("payer", `"write":["balance/"]`), putAccount("payee", `"read_keys":["`+balance+`"]`)); err != nil {
		return err
	}
	pay := func(count int, fields func(int) string) (ended time.Time, _ error) {
		if err := t.load(count, tokenOf("payer"), fields); err != nil {
			return ended, err
		}
		mark, err := t.admin.Put(t.ctx, "mark", count)
		return mark.Time, err
	}
	others, other := t.size-t.paymentsInMonth(), func(int) string { return add(balance, "1") }
	if t.since, err = pay(others/2, other); err != nil {
		return err
	}
	if t.until, err = pay(t.paymentsInMonth(), func(i int) string { return fmt.Sprintf(`"memo":"invoice %d",%s`, i, add(balance, amountOf(i))) }); err != nil {
		return err
	}
	_, err = pay(others-others/2, other)
	return err
}

// readStatements holds each to every payment of the month, once and in the ledger's order, with its amount and its sender.
func (t *trial) readStatements(times int, read func() ([]sdk.Item, error)) error {
	due := map[string]int{}
	for i := range t.paymentsInMonth() {
		due[fmt.Sprint("invoice ", i, " payer ", amountOf(i))] = 0
	}
	for round := range t.scaled(times) {
		items, err := read()
		if err := cmp.Or(err, expect("the number of payments", len(items), len(due))); err != nil {
			return err
		}
		for i, item := range items {
			line := item.Memo + " " + item.Account + " " + item.Delta
			if seen, isDue := due[line]; !isDue || seen != round || i > 0 && item.Version <= items[i-1].Version {
				return fmt.Errorf("%w: line %d of the statement is %q", errWrong, i+1, line)
			}
			due[line]++
		}
	}
	return nil
}

func plainStatements(t *trial) error {
	query := url.Values{"since": {t.since.Format(time.RFC3339Nano)}, "until": {t.until.Format(time.RFC3339Nano)}, "order": {"asc"}, "limit": {"1000"}}
	return t.readStatements(50, func() ([]sdk.Item, error) {
		var page struct{ Items []sdk.Item }
		err := t.get(t.url(0)+"/v1/history/"+balance+"?"+query.Encode(), tokenOf("payee"), &page)
		return page.Items, err
	})
}

func attestedStatements(t *trial) error {
	payee, err := t.checkedClient(sdk.Config{Token: tokenOf("payee")}, 0)
	if err != nil {
		return err
	}
	return t.readStatements(50, func() ([]sdk.Item, error) {
		return collect(payee.History(t.ctx, balance, sdk.Since(t.since), sdk.Until(t.until), sdk.OldestFirst(), sdk.PageSize(1000)))
	})
}

func printedStatements(t *trial) error {
	return t.readStatements(20, func() ([]sdk.Item, error) {
		out, err := t.kauri("history", balance, "--json", "--oldest-first", "--token", tokenOf("payee"),
			"--since", t.since.Format(time.RFC3339Nano), "--until", t.until.Format(time.RFC3339Nano))
		if err != nil {
			return nil, err
		}
		return collect(printedItems(json.NewDecoder(bytes.NewReader(out))))
	})
}

func wholeHistory(t *trial) error {
	payee, err := sdk.New(sdk.Config{URLs: []string{t.url(0)}, Token: tokenOf("payee"), Timeout: patience})
	if err != nil {
		return err
	}
	defer payee.Close()
	count, later := 0, ^uint64(0)
	for item, err := range payee.History(t.ctx, balance, sdk.PageSize(1000)) {
		if err := cmp.Or(err, expect("whether the versions fall", item.Version < later, true)); err != nil {
			return err
		}
		count, later = count+1, item.Version
	}
	return expect("the number of versions", count, t.size)
}

func printedItems(decoder *json.Decoder) iter.Seq2[sdk.Item, error] {
	return func(yield func(sdk.Item, error) bool) {
		for decoder.More() {
			var item sdk.Item
			if err := decoder.Decode(&item); !yield(item, err) || err != nil {
				return
			}
		}
	}
}

func collect(all iter.Seq2[sdk.Item, error]) (items []sdk.Item, _ error) {
	for item, err := range all {
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}
