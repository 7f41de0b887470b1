package verified_test

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/txn"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/verified"
)

// A firm is a protected account with an identity.
type firm struct {
	*verified.Client
	identity *age.X25519Identity
}

func (f *fixture) firm(name string, urls ...string) firm {
	identity, key := must(age.GenerateX25519Identity()), ed25519.NewKeyFromSeed(fmt.Appendf(nil, "%32s", name))
	signed := txn.Signed{Account: "admin", Payload: fmt.Appendf(nil,
		`{"nonce":%q,"ops":[{"op":"put_account","account":{"name":%[1]q,"protected":true,"keys":["%x"],"read":[""],"write":[""],"recipients":["%s"]}}]}`, name, key.Public(), identity.Recipient())}
	signed.Sign(f.network.Genesis().ChainID(), f.network.AdminKey())
	must(f.plain.SubmitJSON(f.t.Context(), signed.AppendJSON(nil), false))
	c := must(verified.New(verified.Config{Config: kauri.Config{URLs: urls, Account: name, Key: key, Identities: []age.Identity{identity}}, Genesis: must(f.network.Genesis().File())}))
	f.t.Cleanup(c.Close)
	return firm{c, identity}
}

// putBody seals a plaintext of the test's own making, as a faulty writer could.
func (f *fixture) putBody(by firm, key, plaintext string, readers ...string) {
	var body bytes.Buffer
	w := must(age.Encrypt(&body, by.identity.Recipient()))
	must(io.WriteString(w, strings.ReplaceAll(plaintext, "CHAIN", f.network.Genesis().ChainID().String())))
	var t kauri.Transaction
	if err := errors.Join(w.Close(), t.UnmarshalJSON(txn.AppendBodies(fmt.Appendf(nil, `{"ops":[%s]}`, ledgertest.SealedOp(key, body.Bytes(), readers...)), [][]byte{body.Bytes()}))); err != nil {
		f.t.Fatal(err)
	}
	must(by.Submit(f.t.Context(), &t))
}

func TestABodyMustNameItsOwnPlace(t *testing.T) {
	f := start(t)
	alder := f.firm("alder", f.liar)
	for plaintext, want := range map[string]string{
		`{"chain":"CHAIN","key":"k","account":"alder","value":1}`:                             "",
		`{"chain":"CHAIN","key":"k","account":"alder","readers":["alder"],"value":1}`:         "",
		`{"chain":"CHAIN","key":"k","account":"alder","readers":["alder","birch"],"value":1}`: "other readers",
		`{"chain":"CHAIN","key":"k","account":"alder","readers":null,"value":1}`:              "other readers",
		`{"chain":"00","key":"k","account":"alder","value":1}`:                                "another chain",
		`{"chain":"CHAIN","key":"j","account":"alder","value":1}`:                             "another chain",
		`{"chain":"CHAIN","key":"k","account":"birch","value":1}`:                             "another chain",
		`{"chain":"CHAIN","key":"k","account":"alder","value_base64":[255]}`:                  "not JSON with",
		`{"chain":"CHAIN","key":"k","account":"alder"}`:                                       "not JSON with",
		`{"chain":"CHAIN","key":"k","account":"alder","value":1,"value":2}`:                   "not JSON with",
		`{"chain":"CHAIN","key":"k","account":"alder","Readers":["alder"],"value":1}`:         "not JSON with",
		`{"chain":"CHAIN","key":"k","account":"alder","value":1,"value_base64":"/w=="}`:       "not JSON with",
	} {
		f.putBody(alder, "k", plaintext, "alder")
		item, _ := alder.Get(t.Context(), "k")
		if want == "" && (string(item.JSON) != "1" || item.Sealed.ReadersConfirmed != strings.Contains(plaintext, "readers")) ||
			want != "" && (!errors.Is(item.Err(), kauri.ErrSealed) || !strings.Contains(item.Err().Error(), want) || item.Bytes() != nil) {
			t.Errorf("%s gave %s, %v", plaintext, item.JSON, item.Err())
		}
	}
}

func TestLiesAboutBodiesAndRecipientsAreCaught(t *testing.T) {
	f := start(t)
	ctx, alder, birch := t.Context(), f.firm("alder", f.liar), f.firm("birch", f.liar, f.network.URLs()[1])
	secret := kauri.Sealed{Value: "price", Readers: []string{"alder", "birch"}}
	must(alder.Put(ctx, "k", secret))
	for name, l := range map[string]lie{
		"another body": answering(200, "age-encryption.org/v1"), "erased": answering(410, `{"code":"erased"}`), "absent": answering(404, `{"code":"key_not_found"}`),
	} {
		f.lie.Store(new(lie(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
			if r.URL.Path == "/v1/sealed" {
				l(w, r, honest)
			} else {
				honest.ServeHTTP(w, r)
			}
		})))
		if item, err := alder.Get(ctx, "k"); !errors.Is(err, verified.ErrUnproved) {
			t.Errorf("%s: the liar alone gave %v, %v", name, item.Err(), err)
		}
		if item, err := birch.Get(ctx, "k"); err != nil || string(item.Bytes()) != "price" {
			t.Errorf("%s: with a correct replica too, it gave %v, %v", name, item.Err(), err)
		}
	}
	f.lie.Store(new(rewriting(birch.identity.Recipient().String(), alder.identity.Recipient().String())))
	if _, err := alder.Put(ctx, "k", secret); !errors.Is(err, verified.ErrUnproved) {
		t.Errorf("a false recipient gave %v", err)
	}
	if _, err := f.plain.Put(ctx, "k", secret); !errors.Is(err, kauri.ErrUncheckedRecipient) {
		t.Errorf("a client that checks nothing gave %v", err)
	}
	f.lie.Store(nil)
	must(f.plain.Erase(ctx, "k"))
	if item, err := birch.Get(ctx, "k"); !errors.Is(err, kauri.ErrErased) || item.Sealed.Erased.Account != "admin" {
		t.Errorf("after the erasure it gave %v", item.Err())
	}
}

func TestAnOpenedValueNeverSlipsIntoABlock(t *testing.T) {
	f := start(t)
	ctx, alder := t.Context(), f.firm("alder", f.liar)
	must(alder.Put(ctx, "k", kauri.Sealed{Value: 1, Readers: []string{"alder"}}))
	item := must(alder.Get(ctx, "k"))
	_, errUpdate := alder.Update(ctx, "k", func(*kauri.Item) (any, error) { return 2, nil })
	_, errPut := alder.Put(ctx, "copy", item.Value)
	_, errIf := alder.Submit(ctx, kauri.NewTransaction().IfValue("k", item.Value).Delete("k"))
	_, errNested := alder.Put(ctx, "k", []any{kauri.Sealed{Value: 1}})
	if now := must(alder.Get(ctx, "k")); errUpdate == nil || errPut == nil || errIf == nil || errNested == nil || now.Version != item.Version {
		t.Errorf("got %v; %v; %v; %v", errUpdate, errPut, errIf, errNested)
	}
	must(alder.Update(ctx, "k", func(item *kauri.Item) (any, error) {
		return kauri.Sealed{Value: item.Value, Readers: []string{"alder"}, Clear: "again"}, nil
	}))
	if now := must(alder.Get(ctx, "k")); string(now.JSON) != "1" || string(now.Sealed.Clear.Bytes()) != "again" {
		t.Errorf("got %+v", now)
	}
}
