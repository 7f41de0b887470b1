package proofcore

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func TestAnItemIsWrittenAsItsTagsSay(t *testing.T) {
	type byTags itemJSON
	for _, item := range []itemJSON{
		{},
		{"k\"<é>\n", []byte(`{"a":[1.10]}`), []byte{255}, &txn.Seal{}, true, 1 << 63, 2, 1_500_000, chain.Hash{1}, "alder", chain.Hash{2}, "order \\17", "-1.5"},
	} {
		if got, want := item.appendJSON(nil), appendLine(nil, byTags(item)); !bytes.Equal(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAKeyCannotPassForThePlaceOfAValue(t *testing.T) {
	const key = `,"value":0,"items":[]`
	for _, kind := range []Kind{Value, Reads} {
		a := &Attested{}
		a.Question = Question{Kind: kind, Keys: []string{key}}
		a.Answer.Items = []Item{{Item: txn.Item{Key: key, Value: txn.Value{JSON: true, Data: []byte("[7]")}, Version: 1}}}
		text := a.AppendJSON([]byte(" "))
		got, err := DecodeAttested(text)
		if err != nil || text[0] != ' ' || !bytes.Equal(got.Signed(a.Chain), a.Signed(a.Chain)) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func BenchmarkAttestedJSON(b *testing.B) {
	for _, page := range [][2]int{{1000, 5}, {10, 10_000}} {
		a := &Attested{}
		a.Question = Question{Kind: List, Limit: 1000}
		value := json.RawMessage("[" + strings.Repeat(`{"a":"b"},`, page[1]) + "0]")
		for i := range page[0] {
			a.Answer.Items = append(a.Answer.Items, Item{Item: txn.Item{Key: fmt.Sprint("orders/", i), Value: txn.Value{JSON: true, Data: value}, Version: 1}})
		}
		b.Run(fmt.Sprintf("%d items of %d bytes", page[0], len(value)), func(b *testing.B) {
			for b.Loop() {
				a.AppendJSON(nil)
			}
		})
	}
}
