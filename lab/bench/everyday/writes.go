package everyday

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/lab/bench"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/folder"
)

// payments takes the figures of kauri bench, which checks a sample of the receipts, and that the rule refuses to mint.
func payments(t *trial) error {
	out, err := t.kauri("bench", "--payments", "--money-rule", "--json", "--count", fmt.Sprint(t.size), "--replicas", fmt.Sprint(t.Replicas), "--dir", t.dir)
	report := bench.Report{Usage: new(bench.Usage)}
	if err := cmp.Or(err, json.Unmarshal(out, &report)); err != nil {
		return err
	}
	t.sample = Sample{
		Size: t.size, Seconds: report.Seconds, PeakMB: report.PeakMemoryMB, DiskMB: report.DiskBytes * float64(report.CommittedInAll) / 1e6,
		CPUSeconds: report.CPUMicroseconds * float64(report.CommittedInAll) * float64(t.Replicas) / 1e6,
	}
	return expect("the number of payments that failed or were refused", report.Failed+report.Refused, 0)
}

func hotKeys(t *trial) error {
	err := t.load(t.size, "", func(i int) string { return add(fmt.Sprint("hot/", i%4), "1") })
	for key := 0; key < min(4, t.size) && err == nil; key++ {
		err = t.holds(fmt.Sprint("hot/", key), fmt.Sprint((t.size+3-key)/4))
	}
	return err
}

func largeValues(t *trial) error {
	return t.inParallel(t.size, func(i int) error {
		value, path := text(i, 256<<10), fmt.Sprint("/v1/kv/large/", i)
		if _, err := t.call(http.MethodPut, t.url(i)+path, "", value); err != nil {
			return err
		}
		var item struct{ Value string }
		return cmp.Or(t.get(t.url(i+1)+path, "", &item), expect(path, item.Value, value))
	})
}

func manyAccounts(t *trial) error {
	name := func(i int) string { return fmt.Sprint("firm-", i) }
	var ops []string
	for i := range t.size {
		ops = append(ops, putAccount(name(i), fmt.Sprintf(`"read":["%s/"],"write":["%[1]s/"]`, name(i))))
	}
	for some := range slices.Chunk(ops, batchSize) {
		if err := t.administer(some...); err != nil {
			return err
		}
	}
	err := t.inParallel(t.size, func(i int) error {
		_, err := t.call(http.MethodPut, t.url(i)+"/v1/kv/"+name(i)+"/note", tokenOf(name(i)), text(i, 100))
		return err
	})
	_, trespass := t.call(http.MethodPut, t.url(0)+"/v1/kv/first", tokenOf(name(0)), "mine")
	return cmp.Or(err, isRefused(trespass, "forbidden"), t.holds(name(t.size-1)+"/note", text(t.size-1, 100)))
}

func isRefused(err error, code string) error {
	if err == nil || !strings.Contains(err.Error(), `"code":"`+code+`"`) {
		return fmt.Errorf("%w: %v, where %s was due", errWrong, err, code)
	}
	return nil
}

const allowedNames = 1000

func putAllowList(t *trial) error {
	var names []string
	for i := range allowedNames {
		names = append(names, text(i, 12))
	}
	if _, err := t.admin.Put(t.ctx, "allowed", names); err != nil {
		return err
	}
	return t.administer(`{"op":"put_rule","rule":{"name":"allowed","prefix":"orders/","require":"after in get('allowed')"}}`)
}

func allowedWrites(t *trial) error {
	err := t.load(t.size, "", func(i int) string { return put(fmt.Sprint("orders/", i), text(i*7%allowedNames, 12)) })
	_, stranger := t.call(http.MethodPut, t.url(0)+"/v1/kv/orders/0", "", "stranger")
	return cmp.Or(err, isRefused(stranger, "rule_violated"), t.holds("orders/0", text(0, 12)))
}

func finishJobs(t *trial) error {
	job := func(i int) string { return fmt.Sprintf("jobs/%09d", i) }
	err := t.load(t.size+1, "", func(i int) string { return put(job(i), text(i, 40)) })
	if err != nil {
		return err
	}
	return t.load(t.size, "", func(i int) string { return `"ops":[{"op":"delete","key":"` + job(i) + `"}]` })
}

func readQueue(t *trial) error {
	for range t.scaled(200) {
		var page struct{ Items []struct{ Value string } }
		if err := cmp.Or(t.get(t.url(0)+"/v1/kv?prefix=jobs/&limit=1", "", &page), expect("the queue", fmt.Sprint(page.Items), "[{"+text(t.size, 40)+"}]")); err != nil {
			return err
		}
	}
	return nil
}

func sealedValues(t *trial) error {
	identity, err := age.GenerateX25519Identity()
	if err != nil {
		return err
	}
	if err := t.administer(putAccount("reader", `"protected":true,"read":["deals/"],"recipients":["`+identity.Recipient().String()+`"]`)); err != nil {
		return err
	}
	var puts []*sdk.Transaction
	for i := range t.size {
		puts = append(puts, sdk.NewTransaction().Put(fmt.Sprintf("deals/%09d", i), sdk.Sealed{Value: text(i, 1024), Readers: []string{"reader"}}))
	}
	reader, err := t.checkedClient(sdk.Config{Token: tokenOf("reader"), Identities: []age.Identity{identity}}, 1)
	if err != nil {
		return err
	}
	if _, err := t.admin.Batch(t.ctx, puts); err != nil {
		return err
	}
	return t.lists(reader.List(t.ctx, "deals/"), func(i int) string { return text(i, 1024) })
}

func changeMembers(t *trial) error {
	for i := range t.size {
		_, err := t.kauri("member", "replace", "0", "--name", fmt.Sprint("name-", i), "--force", "--key", folder.AdminKey(t.network.Dir), "--timeout", patience.String())
		if err != nil {
			return err
		}
	}
	// The first run of a command that keeps the epochs is the one that checks them.
	_, err := t.kauri("get", "first", "--genesis", t.genesis(), "--epochs", t.file("epochs"))
	status, statusErr := t.admin.Status(t.ctx)
	return cmp.Or(err, statusErr, expect("the epoch", status.Epoch, uint64(t.size)+1))
}

func checkedGets(keepEpochs bool) step {
	return func(t *trial) error {
		args := []string{"get", "first", "--genesis", t.genesis()}
		if keepEpochs {
			args = append(args, "--epochs", t.file("epochs"))
		}
		for range t.scaled(20) {
			if out, err := t.kauri(args...); err != nil || string(out) != "1\n" {
				return cmp.Or(err, expect("the value", string(out), "1\n"))
			}
		}
		return nil
	}
}

// writeAndPrune makes more blocks at the end, since a replica keeps the latest however long it waits.
func writeAndPrune(t *trial) error {
	err := t.load(t.size, "", func(i int) string { return put(fmt.Sprint("stock/", i%t.scaled(10_000)), text(i, 200)) })
	last, lastErr := t.admin.Put(t.ctx, "stock/0", "last")
	if err := errors.Join(err, lastErr); err != nil {
		return err
	}
	for _, url := range t.network.URLs() {
		err := t.await(func() (bool, error) {
			if _, err := t.call(http.MethodPut, url+"/v1/kv/filler", "", "1"); err != nil {
				return false, err
			}
			if err := t.get(fmt.Sprint(url, "/v1/blocks/", last.Height), "", new(struct{})); err != nil {
				return true, isRefused(err, "pruned")
			}
			return false, nil
		})
		if err != nil {
			return err
		}
	}
	return t.holds("stock/0", "last")
}
