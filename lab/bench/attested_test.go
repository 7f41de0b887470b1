package bench

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/verified"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// pagers holds the ways to read one page of 100 pairs of 250 bytes, from one of four replicas.
type pagers struct {
	client *sdk.Client
	ways   map[string]func() error
}

func newPagers(b *testing.B) pagers {
	network := devnet.ForTest(b, devnet.Options{Replicas: 4})
	config := sdk.Config{URLs: network.URLs()[1:2]}
	plain, err := sdk.New(config)
	if err != nil {
		b.Fatal(err)
	}
	checked, err := verified.New(verified.Config{Config: config, Genesis: []byte(network.Genesis().ChainID().String())})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { plain.Close(); checked.Close() })
	page := sdk.NewTransaction()
	for i := range 100 {
		page.Put(fmt.Sprintf("page/%03d", i), strings.Repeat("v", 242))
	}
	if _, err := plain.Submit(b.Context(), page); err != nil {
		b.Fatal(err)
	}
	list := func(c *sdk.Client) func() error {
		return func() error {
			for _, err := range c.List(b.Context(), "page/") {
				if err != nil {
					return err
				}
			}
			return nil
		}
	}
	fetch := func(path string, query url.Values) error {
		query.Set("prefix", "page/")
		_, err := plain.Fetch(b.Context(), path, query)
		return err
	}
	return pagers{plain, map[string]func() error{
		"http-plain":    func() error { return fetch("/v1/kv", url.Values{}) },
		"http-attested": func() error { return fetch("/v1/proofs", url.Values{"challenge": {rand.Text()}, "epoch": {"1"}}) },
		"go-plain":      list(plain),
		"go-attested":   list(checked.Client),
	}}
}

// BenchmarkAttestedPage times a plain page and an attested one in turn, so that both meet the same load on the machine.
func BenchmarkAttestedPage(b *testing.B) {
	p := newPagers(b)
	for _, through := range []string{"http", "go"} {
		b.Run(through, func(b *testing.B) {
			var took [2]time.Duration
			for b.Loop() {
				for i, way := range []string{"-plain", "-attested"} {
					start := time.Now()
					if err := p.ways[through+way](); err != nil {
						b.Fatal(err)
					}
					took[i] += time.Since(start)
				}
			}
			b.ReportMetric(took[0].Seconds()*1e3/float64(b.N), "plain-ms")
			b.ReportMetric(took[1].Seconds()*1e3/float64(b.N), "attested-ms")
			b.ReportMetric(took[1].Seconds()/took[0].Seconds(), "ratio")
		})
	}
}

// BenchmarkWritesBesidePages gives the share of their rate that writes keep beside 200 pages a second.
func BenchmarkWritesBesidePages(b *testing.B) {
	for _, load := range []struct{ writers, batch int }{{1, 1}, {16, 100}} {
		b.Run(fmt.Sprint("writers=", load.writers, ",batch=", load.batch), func(b *testing.B) {
			p := newPagers(b)
			var writes, pages [3]float64
			for b.Loop() {
				for i, read := range []func() error{nil, p.ways["http-plain"], p.ways["http-attested"]} {
					w, r := p.writeBeside(b, load.writers, load.batch, read)
					writes[i], pages[i] = writes[i]+w, pages[i]+r
				}
			}
			b.ReportMetric(writes[0]/float64(b.N), "writes/s")
			b.ReportMetric(writes[1]/writes[0], "beside-plain")
			b.ReportMetric(writes[2]/writes[0], "beside-attested")
			b.ReportMetric(pages[2]/float64(b.N), "pages/s")
		})
	}
}

// writeBeside runs for a second, and gives the rates of writes and of pages.
func (p pagers) writeBeside(b *testing.B, writers, batch int, read func() error) (writes, pages float64) {
	running, stop := context.WithTimeout(b.Context(), time.Second)
	defer stop()
	var written, paged atomic.Int64
	var group sync.WaitGroup
	count := func(done *atomic.Int64, n int, err error) {
		if err != nil {
			b.Error(err)
		}
		done.Add(int64(n))
	}
	start := time.Now()
	for range writers {
		group.Go(func() {
			for running.Err() == nil {
				puts := make([]*sdk.Transaction, batch)
				for i := range puts {
					puts[i] = sdk.NewTransaction().Put(rand.Text(), strings.Repeat("v", 224))
				}
				receipts, err := p.client.Batch(b.Context(), puts)
				count(&written, len(receipts), err)
			}
		})
	}
	for i := 0; read != nil && i < 200; i++ {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / 200)))
		group.Go(func() { count(&paged, 1, read()) })
	}
	group.Wait()
	took := time.Since(start).Seconds()
	return float64(written.Load()) / took, float64(paged.Load()) / took
}
