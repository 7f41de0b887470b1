// Payments has a bank and two firms move money under the money rule. Run ../setup.sh first.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	kauri "github.com/kauri-ledger/kauri/sdk/go"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// connect is what each organisation does on its own machine, with its own key.
func connect(account string) *kauri.Client {
	urls := strings.Split(cmp.Or(os.Getenv("KAURI_URL"), "http://127.0.0.1:8080"), ",")
	return must(kauri.New(kauri.Config{URLs: urls, Account: account, Key: must(kauri.ReadKey(account + ".key"))}))
}

// payment is named after its order, so that paying that again does nothing.
func payment(order, from, to, amount string) *kauri.Transaction {
	return kauri.NewTransaction().Nonce(order).Add("balance/"+from, "-"+amount).Add("balance/"+to, amount)
}

func report(receipt kauri.Receipt, err error) {
	if errors.Is(err, kauri.ErrRuleViolated) {
		fmt.Printf("refused by %s at %s: %s\n", receipt.Rule, receipt.Key, receipt.Message)
		return
	}
	fmt.Println(must(receipt, err).State)
}

func main() {
	ctx := context.Background()
	bank, alder, birch := connect("bank"), connect("alder"), connect("birch")

	report(bank.Submit(ctx, payment("issue-1", "bank", "alder", "100")))
	report(alder.Submit(ctx, payment("order-1", "alder", "birch", "12.50")))
	report(alder.Submit(ctx, payment("order-1", "alder", "birch", "12.50")))
	report(alder.DryRun(ctx, payment("order-2", "alder", "birch", "1000")))

	// Birch cannot take Alder's money, unless Alder signs too.
	report(birch.Submit(ctx, payment("theft-1", "alder", "birch", "2.50")))
	invoice := must(birch.Propose(ctx, payment("invoice-1", "alder", "birch", "2.50").Signers("alder")))
	if err := alder.Approve(ctx, invoice); err != nil {
		log.Fatal(err)
	}
	report(birch.SubmitProposal(ctx, invoice))

	for item, err := range bank.List(ctx, "balance/") {
		fmt.Printf("%s %s\n", must(item, err).Key, item.Bytes())
	}
}
