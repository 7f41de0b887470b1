//go:build postgres && linux

package mirror

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func TestHistoryHasTheLedgersOwnChangesAndMemos(t *testing.T) {
	t.Parallel()
	_, b := startLedger(t, "", 0)
	d, random := shared.newDatabase(t), rand.New(rand.NewPCG(3, 5))
	keys := []string{"k\x00", "k\x1a", "l"}
	values := []string{`1`, `-12.50`, `"87.5"`, `1e3`, `"1e99999999"`, `1e77`, `1e-70`, `"x"`, `""`, `"\"1\""`, `[1]`, `"1.` + strings.Repeat("0", 254) + `"`, `1.` + strings.Repeat("0", 255)}
	write := func(count int) {
		var batch []*sdk.Transaction
		for range count {
			transaction, key := sdk.NewTransaction().Memo(fmt.Sprint("order\x00'", random.IntN(100))), keys[random.IntN(len(keys))]
			if pick := random.IntN(len(values) + 2); pick < len(values) {
				transaction.Put(key, sdk.Value{JSON: []byte(values[pick])})
			} else {
				transaction.Delete(key)
			}
			batch = append(batch, transaction)
		}
		_, err := b.client.Batch(t.Context(), batch)
		must(t, err)
		d.await(b.write(put("z", "0")).Version)
	}
	same := func(column string, of func(sdk.Item) string) {
		t.Helper()
		var want []string
		for _, key := range keys {
			for item, err := range b.client.History(t.Context(), key) {
				must(t, err)
				want = append(want, fmt.Sprint(item.Version, "|", of(item)))
			}
		}
		d.expect(`SELECT version, `+column+` FROM kauri_history WHERE key < 'z' ORDER BY key, key_bytes DESC, version DESC`, strings.Join(want, "\n"))
	}
	change := func(item sdk.Item) string { return item.Delta }

	m := start(b.config, d, "")
	write(fullRows + 1000)
	for range 10 {
		write(3)
	}
	same("change", change)
	same("memo", func(item sdk.Item) string { return strings.ReplaceAll(item.Memo, "\x00", "\x1a") })

	t.Log("tables of an earlier release get the changes of the rows that they have")
	m.stop()
	d.exec("ALTER TABLE kauri_history DROP COLUMN change, DROP COLUMN memo; ALTER TABLE kauri_mirror DROP COLUMN has_changes")
	start(b.config, d, "")
	write(3)
	same("change", change)
}
