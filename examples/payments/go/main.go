// In this trade Alder buys timber from Birch, Cedar carries it, and a bank issues the money. Run ../setup.sh first.
// KAURI_GENESIS names the genesis file. An argument gives the seconds until the samples are due.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/verified"
)

type escrow map[string]string

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// connect is what each firm does on its own machine, with its own keys. It believes no replica.
func connect(firm string) *kauri.Client {
	urls := strings.Split(cmp.Or(os.Getenv("KAURI_URL"), "http://127.0.0.1:8080"), ",")
	config := kauri.Config{URLs: urls, Account: firm, Key: must(kauri.ReadKey(firm + ".key")), Identities: must(kauri.ReadIdentities(firm + ".identity"))}
	genesis := must(os.ReadFile(os.Getenv("KAURI_GENESIS")))
	return must(kauri.New(must(verified.Configure(verified.Config{Config: config, Genesis: genesis}))))
}

func move(t *kauri.Transaction, currency, amount, payer, payee string) *kauri.Transaction {
	return t.Add("cash/"+currency+"/"+payer, "-"+amount).Add("cash/"+currency+"/"+payee, amount)
}

func terms(currency, amount string, dueIn time.Duration) escrow {
	deadline := time.Now().Add(dueIn).UTC().Format(time.RFC3339Nano)
	return escrow{"buyer": "alder", "seller": "birch", "carrier": "cedar", "currency": currency, "amount": amount, "deadline": deadline}
}

// step obeys the rules, which let an escrow's money move only with its state, and with its key as the memo.
func step(key string, e escrow, state, payer, payee string) *kauri.Transaction {
	e["state"] = state
	return move(kauri.NewTransaction().Memo(key).Put(key, e), e["currency"], e["amount"], payer, payee)
}

func main() {
	flag.Parse()
	ctx, wait := context.Background(), must(time.ParseDuration(cmp.Or(flag.Arg(0), "3")+"s"))
	bank, alder, birch, cedar := connect("bank"), connect("alder"), connect("birch"), connect("cedar")
	loan := move(kauri.NewTransaction().Memo("a loan"), "NZD", "5000", "bank", "alder")
	began := must(bank.Submit(ctx, move(loan, "AUD", "300", "bank", "alder"))).Time

	// The order takes the next number. Only the buyer and the seller can read its price.
	number, _ := must(alder.Submit(ctx, kauri.NewTransaction().Add("orders/count", "1"))).Results.Of(0)
	fmt.Println("order", number)
	must(alder.Put(ctx, "orders/"+number, kauri.Sealed{Value: "10 tonnes at 421.75", Readers: []string{"alder", "birch"}, Clear: "oak"}))
	order := must(birch.Get(ctx, "orders/"+number))
	fmt.Printf("birch reads: %s, %s\n", order.Sealed.Clear.Bytes(), order.Bytes())
	if order, err := cedar.Get(ctx, "orders/"+number); errors.Is(err, kauri.ErrSealed) {
		fmt.Printf("cedar reads: %s, sealed\n", order.Sealed.Clear.Bytes())
	}

	// Delivery releases the price to the seller, and to nobody else.
	key, goods := "escrows/"+number+"-goods", terms("NZD", "4217.50", 30*24*time.Hour)
	must(alder.Submit(ctx, step(key, goods, "held", "alder", key)))
	if _, err := cedar.Submit(ctx, step(key, goods, "delivered", key, "cedar")); errors.Is(err, kauri.ErrRuleViolated) {
		fmt.Println("cedar cannot pay itself")
	}
	must(cedar.Submit(ctx, step(key, goods, "delivered", key, "birch")))

	// The samples never come, so the deadline returns their price to the buyer.
	key, samples := "escrows/"+number+"-samples", terms("AUD", "120", wait)
	must(alder.Submit(ctx, step(key, samples, "held", "alder", key)))
	time.Sleep(wait)
	must(alder.Submit(ctx, step(key, samples, "returned", key, "alder")))

	statement(ctx, birch, "cash/NZD/birch", began)
	statement(ctx, alder, "cash/AUD/alder", began)
}

func statement(ctx context.Context, firm *kauri.Client, balance string, since time.Time) {
	for line, err := range firm.History(ctx, balance, kauri.Since(since), kauri.OldestFirst()) {
		fmt.Printf("%s %s by %s for %s\n", must(line, err).Key, line.Delta, line.Account, line.Memo)
	}
}
