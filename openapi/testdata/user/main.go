// This uses Kauri only through client.go, which the test generates beside it.
package main

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"log"
	"os"
	"strings"
	"time"
)

var (
	ctx      = context.Background()
	patience = new("100s")
	client   *ClientWithResponses
)

func must[T any](result T, err error) T {
	check(err)
	return result
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func expect[T comparable](what string, got, want T) {
	if got != want {
		log.Panicf("%s: got %v, want %v", what, got, want)
	}
}

// op leaves it to the generated code to fill in the kind.
func op[T any](from func(*Op, T) error, fields T) (o Op) {
	check(from(&o, fields))
	return o
}

func submit[T any](from func(*Submission, T) error, transaction T) *SubmitTransactionResponse {
	var s Submission
	check(from(&s, transaction))
	// The barrier before an admin's change gives up after a few seconds, whatever the timeout.
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		r := must(client.SubmitTransactionWithResponse(ctx, &SubmitTransactionParams{Timeout: patience}, s))
		if !strings.Contains(string(r.Body), `"no_quorum"`) || time.Now().After(deadline) {
			return r
		}
	}
}

func committed(r *SubmitTransactionResponse) *Receipt {
	if r.JSON200 == nil || r.JSON200.State != "committed" {
		log.Panicf("%s: %s", r.Status(), r.Body)
	}
	return r.JSON200
}

func commit(ops ...Op) *Receipt {
	return committed(submit((*Submission).FromTransaction, Transaction{Ops: ops, Expires: new(time.Now().Add(time.Hour))}))
}

func read(key string) Item {
	r := must(client.GetKeyWithResponse(ctx, key, &GetKeyParams{Timeout: patience}))
	expect("reading "+key, r.StatusCode(), 200)
	return must(r.JSON200.AsItem())
}

// FromPut sorts the fields of an object, so these are sorted already.
const digits = `{"id":9007199254740993,"tiny":1e-400,"total":12.50}`

func values() {
	commit(
		op((*Op).FromPut, Put{Key: "a//b", Value: Value(digits)}),
		op((*Op).FromPut, Put{Key: "null", Value: Value("null")}),
		op((*Op).FromPut, Put{Key: "bytes", ValueBase64: &Bytes{0xff, 0}}),
		op((*Op).FromPut, Put{Key: "gone", Value: Value("1")}),
		op((*Op).FromDelete, Delete{Key: "gone"}),
	)
	expect("a value", string(read("a//b").Value), digits)
	expect("null", string(read("null").Value), "null")
	expect("bytes", string(*read("bytes").ValueBase64), "\xff\x00")
	expect("a plain put", must(client.PutKeyWithResponse(ctx, "plain", &PutKeyParams{Timeout: patience}, Value(digits))).StatusCode(), 200)
	page := must(must(client.ListKeysWithResponse(ctx, &ListKeysParams{Prefix: new("plain"), Timeout: patience})).JSON200.AsKeyPage())
	expect("a listed value", string(page.Items[0].Value), digits)
}

func amounts() {
	for _, amount := range []Decimal{"1234567.89", "-123456789012345678901234567890.000000000000000001"} {
		key := "balance/" + string(amount)
		id := commit(op((*Op).FromAdd, Add{Key: key, Amount: amount, Min: &amount, Max: &amount})).Id
		expect("a sum", string(read(key).Value), `"`+string(amount)+`"`)
		stored := must(client.GetTransactionWithResponse(ctx, *id, &GetTransactionParams{Timeout: patience})).JSON200.Transaction
		expect("an amount that is read back", must(stored.Ops[0].ValueByDiscriminator()).(Add).Amount, amount)
	}
}

func conditions() {
	for _, test := range []struct{ holds, fails Condition }{
		{Condition{Key: "a//b", Exists: new(true)}, Condition{Key: "gone", Exists: new(true)}},
		{Condition{Key: "gone", Exists: new(false)}, Condition{Key: "null", Exists: new(false)}},
		{Condition{Key: "a//b", Version: new(read("a//b").Version)}, Condition{Key: "a//b", Version: new(0)}},
		{Condition{Key: "a//b", Value: Value(digits)}, Condition{Key: "a//b", Value: Value(strings.Replace(digits, "12.50", "12.5", 1))}},
		{Condition{Key: "null", Value: Value("null")}, Condition{Key: "gone", Value: Value("null")}},
		{Condition{Key: "bytes", ValueBase64: &Bytes{0xff, 0}}, Condition{Key: "bytes", ValueBase64: &Bytes{0xff}}},
	} {
		ops := []Op{op((*Op).FromDelete, Delete{Key: "gone"})}
		committed(submit((*Submission).FromTransaction, Transaction{If: &[]Condition{test.holds}, Ops: ops}))
		failed := submit((*Submission).FromTransaction, Transaction{If: &[]Condition{test.holds, test.fails}, Ops: ops})
		expect(string(failed.Body), failed.StatusCode(), 409)
		expect("the condition that fails", *failed.ApplicationproblemJSON409.Index, 1)
	}
}

func administration() {
	key := ed25519.NewKeyFromSeed(must(os.ReadFile("admin.seed")))
	chain := must(client.GetStatusWithResponse(ctx, nil)).JSON200.Chain
	administer := func(o Op) {
		payload := must(json.Marshal(Transaction{Nonce: new(rand.Text()), Ops: []Op{o}}))
		signature := ed25519.Sign(key, append([]byte("kauri/signed/v1\x00"+chain+"\x00admin\x00"), payload...))
		committed(submit((*Submission).FromSignedTransaction, SignedTransaction{
			Account: "admin", PayloadBase64: payload,
			Signatures: []Signature{{Key: hex.EncodeToString(key[ed25519.SeedSize:]), Signature: hex.EncodeToString(signature)}},
		}))
	}
	members := func() []Member {
		return must(client.ListMembersWithResponse(ctx, &ListMembersParams{Timeout: patience})).JSON200.Items
	}
	administer(op((*Op).FromPutAccount, PutAccount{Account: Account{Name: "shop", Read: &[]string{"orders/"}}, Version: new(0)}))
	administer(op((*Op).FromDeleteAccount, DeleteAccount{Name: "shop"}))
	administer(op((*Op).FromSetThreshold, SetThreshold{Threshold: 1}))

	var newcomer Descriptor
	check(json.Unmarshal(must(os.ReadFile("descriptor.json")), &newcomer))
	administer(op((*Op).FromAddMember, AddMember{Member: newcomer}))
	id := members()[4].Id
	administer(op((*Op).FromUpdateMember, UpdateMember{Id: id, Member: Descriptor{Name: new("renamed")}}))
	expect("the new name", members()[4].Name, "renamed")
	administer(op((*Op).FromRemoveMember, RemoveMember{Id: id}))
	expect("the members left", len(members()), 4)

	for !must(client.ListMembersWithResponse(ctx, &ListMembersParams{Timeout: patience})).JSON200.Upgrade.Ready {
		time.Sleep(10 * time.Millisecond)
	}
	administer(op((*Op).FromUpgrade, Upgrade{Protocol: 2}))
	administer(op((*Op).FromPutRule, PutRule{Rule: Rule{Name: "once", Prefix: "", Require: new("!existed")}}))
	administer(op((*Op).FromDeleteRule, DeleteRule{Name: "once"}))
	expect("the protocol", *must(client.GetStatusWithResponse(ctx, nil)).JSON200.Protocol, 2)
}

func main() {
	client = must(NewClientWithResponses(os.Args[1]))
	values()
	amounts()
	conditions()
	administration()
}
