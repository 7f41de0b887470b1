// Payments moves money between two accounts, exactly once and never below zero.
package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	kauri "github.com/kauri-ledger/kauri/sdk/go"
)

// Each run has a bank of its own.
var bank = "payments/" + rand.Text() + "/"

// pay names the transaction after the order, so that paying it again does nothing.
func pay(ctx context.Context, ledger *kauri.Client, order, from, to, amount string) {
	receipt, err := ledger.Submit(ctx, kauri.NewTransaction().
		Nonce(bank+order).
		Add(bank+"balance/"+from, "-"+amount, kauri.Min("0")).
		Add(bank+"balance/"+to, amount).
		Put(bank+"orders/"+order, map[string]string{"from": from, "to": to, "amount": amount}))
	switch {
	case errors.Is(err, kauri.ErrFailed):
		fmt.Println(order, "refused:", receipt.Code)
	case err != nil:
		log.Fatal(err)
	default:
		fmt.Println(order, receipt.State)
	}
}

func main() {
	ctx := context.Background()
	ledger, err := kauri.New(kauri.Config{
		URLs:  strings.Split(cmp.Or(os.Getenv("KAURI_URL"), "http://127.0.0.1:8080"), ","),
		Token: os.Getenv("KAURI_TOKEN"),
	})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := ledger.Submit(ctx, kauri.NewTransaction().Add(bank+"balance/alice", "100")); err != nil {
		log.Fatal(err)
	}

	pay(ctx, ledger, "order-1", "alice", "bob", "12.50")
	pay(ctx, ledger, "order-1", "alice", "bob", "12.50")
	pay(ctx, ledger, "order-2", "alice", "bob", "1000")

	for item, err := range ledger.List(ctx, bank+"balance/") {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s %s\n", strings.TrimPrefix(item.Key, bank+"balance/"), item.Bytes())
	}
}
