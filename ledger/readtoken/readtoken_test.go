package readtoken

import (
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func FuzzOnlyTheSignedClaimsOpen(f *testing.F) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	token, err := Sign(key, chain.Hash{1}, "alice", time.Unix(1<<31, 0))
	if err != nil {
		f.Fatal(err)
	}
	want, err := Open(token)
	if err != nil || want.Account != "alice" || want.Chain != (chain.Hash{1}) || want.Expires.Unix() != 1<<31 || want.Key != txn.Ed25519Key(key[ed25519.SeedSize:]) {
		f.Fatalf("got %+v, %v", want, err)
	}
	for i := 0; i < len(token); i += 3 {
		f.Add(token[:i] + "B" + token[i+1:])
	}
	f.Fuzz(func(t *testing.T, altered string) {
		if got, err := Open(altered); err == nil && got != want {
			t.Fatalf("%q opened as %+v", altered, got)
		}
	})
}
