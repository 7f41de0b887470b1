package rules

import (
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A secret is a past in which only the key "secret" has a value, beside a long "list".
type secret string

func (s secret) Item(key string) *txn.Item {
	if key == "list" {
		return &txn.Item{Key: key, Value: txn.Value{Data: make([]byte, 1000)}}
	}
	if key != "secret" {
		return nil
	}
	return &txn.Item{Key: key, Value: txn.Value{Data: []byte(s)}}
}

func (secret) Account(string) *txn.Account { return nil }

func TestARulesCostDoesNotGiveAwayTheSizeOfAHiddenValue(t *testing.T) {
	rule, err := Compile(txn.Rule{Name: "r", Require: `get("secret") != "closed"`})
	if err != nil {
		t.Fatal(err)
	}
	// The second transaction of a block finds the value read already, so part of its cost may be waived.
	costs := func(size int, sender *txn.Account) (spent, work [2]int) {
		trial := NewTrial(rule, secret(strings.Repeat("x", size)), 0)
		for i := range spent {
			c := &Case{State: trialState{trial}, Shared: trial.shared}
			c.Facts = Facts{Meter: new(Budget).Meter(0), Ops: []txn.Op{{Kind: txn.Put, Key: "k"}}, Account: sender, Hides: true}
			if v := trial.set.Judge(c, []int{0}); v != nil {
				t.Fatalf("%+v", v)
			}
			spent[i], work[i] = c.Meter.Spent, c.Meter.Work()
		}
		return spent, work
	}
	reader, stranger := &txn.Account{Read: []string{""}}, &txn.Account{Read: []string{"k"}}
	for size, want := range map[int]int{1: 2048, 100: 2048, 2000: 2048, 4000: 4096, 5000: 4096, 40_000: 32_768, 50_000: 32_768} {
		if spent, work := costs(size, stranger); spent != [2]int{want, want} || work != spent {
			t.Errorf("a hidden value of %d bytes costs %d and takes the work %d, and each should be %d", size, spent, work, want)
		}
		if spent, work := costs(size, reader); spent[0] >= want || size > 100 && work[1] >= spent[1] {
			t.Errorf("a visible value of %d bytes costs %d and takes the work %d", size, spent, work)
		}
	}
}

func TestALaterTransactionsWorkDoesNotShowWhatARuleReadAfterAHiddenValue(t *testing.T) {
	// The first condition reads the list only if the secret is not "open".
	rule, err := Compile(txn.Rule{Name: "r", Require: `key == "peek" ? get("secret") == "open" || get("list") != "" : get("list") != ""`})
	if err != nil {
		t.Fatal(err)
	}
	laterWork := func(hidden secret) (work int) {
		trial := NewTrial(rule, hidden, 0)
		for _, key := range []string{"peek", "probe"} {
			c := &Case{State: trialState{trial}, Shared: trial.shared}
			c.Facts = Facts{Meter: new(Budget).Meter(0), Ops: []txn.Op{{Kind: txn.Put, Key: key}}, Account: &txn.Account{Read: []string{"p", "list"}}, Hides: true}
			if v := trial.set.Judge(c, []int{0}); v != nil {
				t.Fatalf("%+v", v)
			}
			work = c.Meter.Work()
		}
		return work
	}
	if open, shut := laterWork("open"), laterWork("shut"); open != shut {
		t.Errorf("the work is %d after one secret, and %d after another", open, shut)
	}
}
