// This program is built against the last release, to show that its verifying client
// follows a chain through an upgrade. Its arguments are a genesis file, a URL and a key.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/verified"
)

func must[T any](result T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return result
}

func main() {
	ctx, key := context.Background(), os.Args[3]
	client := must(verified.New(verified.Config{Config: kauri.Config{URLs: os.Args[2:3]}, Genesis: must(os.ReadFile(os.Args[1]))}))
	_, err := client.Get(ctx, key)
	receipt := must(client.Put(ctx, key, "proved"))
	fmt.Printf("absent: %t, %s, %s", errors.Is(err, kauri.ErrNotFound), receipt.State, must(client.Get(ctx, key)).Bytes())
}
