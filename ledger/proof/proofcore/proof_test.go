package proofcore_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/storage"
)

var genesis = ledgertest.Genesis(4)

// samples gives a proof of each kind, from the second epoch of a chain or, for rules, the third.
func samples(t testing.TB) map[string]*proofcore.Proof {
	db, err := storage.Open(t.TempDir(), genesis, storage.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	c := ledgertest.Drive(t, genesis, db.Ledger())
	paid := c.Signed("admin", c.Ops(`{"op":"put","key":"order","value":{"total":12.50,"note":"<b>é"}},{"op":"put","key":"raw","value_base64":"/w=="}`), "admin")
	failed := c.Plain(`{"if":[{"key":"a","exists":true},{"key":"order","version":0}],"ops":[{"op":"delete","key":"a"}]}`)
	odd := c.Plain(c.Ops(`{"op":"put","key":"odd","value":{"n":2,"n":1,"half":"\ud800"}}`))
	c.Commit(c.Put("a", "1"), paid, failed, odd, c.Put("empty", ""), c.Plain(c.Ops(`{"op":"put","key":"null","value":null}`)))
	c.Commit(c.Admin(`{"op":"remove_member","id":0}`))
	c.Commit(c.Put("b", "2"))
	must := func(p *proofcore.Proof, err error) *proofcore.Proof {
		c.Must(err)
		return p
	}
	all := map[string]*proofcore.Proof{
		"committed": must(db.ProveTransaction(paid.ID, true)), "failed": must(db.ProveTransaction(failed.ID, false)),
		"value": must(db.ProveKey("order")), "bytes": must(db.ProveKey("raw")), "empty": must(db.ProveKey("empty")),
		"odd value": must(db.ProveKey("odd")), "odd transaction": must(db.ProveTransaction(odd.ID, true)),
		"null": must(db.ProveKey("null")), "absence": must(db.ProveKey("none")), "extension": must(db.ProveExtension(1)),
	}
	c.Commit(c.Admin(`{"op":"upgrade","protocol":2}`))
	all["no rules"] = must(db.ProveRules())
	refused := c.Signed("admin", `{"nonce":"refused","signers":["admin"],"ops":[{"op":"delete","key":"a"}]}`, "admin")
	c.Commit(c.Admin(`{"op":"put_rule","rule":{"name":"keep","prefix":"a","require":"exists && 1 < 2","message":"no"}}`), refused)
	all["rules"], all["refused"] = must(db.ProveRules()), must(db.ProveTransaction(refused.ID, true))
	return all
}

func check(v *proofcore.Verifier, file []byte) error {
	p, err := proofcore.Parse(file)
	if err != nil {
		return err
	}
	return v.Verify(p)
}

var scalar = regexp.MustCompile(`[:,\[]("(?:[^"\\]|\\.)*"|[0-9.]+|true|false)(:?)`)

// altered gives another token of the same type, which is hex or a time if the token is.
func altered(token string) string {
	if token == "true" || token == "false" {
		return map[string]string{"true": "false", "false": "true"}[token]
	}
	i := strings.LastIndexAny(token, "0123456789")
	if i < 0 {
		return token[:len(token)-1] + `x"`
	}
	return token[:i] + string(token[i]^1) + token[i+1:]
}

func TestChangingAnyClaimOrHashFails(t *testing.T) {
	warm := proofcore.NewVerifier(genesis)
	for name, p := range samples(t) {
		file := p.AppendJSON(nil)
		if err := check(warm, file); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		changed := 0
		for _, at := range scalar.FindAllSubmatchIndex(file, -1) {
			token := string(file[at[2]:at[3]])
			if changed++; check(warm, slices.Concat(file[:at[2]], []byte(altered(token)), file[at[3]:])) == nil {
				t.Errorf("%s: it verifies with …%s changed to %s", name, file[max(at[2]-20, 0):at[3]], altered(token))
			}
		}
		if changed < 80 {
			t.Errorf("%s: only %d fields were changed", name, changed)
		}
	}
}

func TestNoFieldIsShownButLeftUnchecked(t *testing.T) {
	all, v := samples(t), proofcore.NewVerifier(genesis)
	for _, test := range [][3]string{
		{"absence", `"key":"none"`, `"key":"order"`},
		{"absence", `"key":`, `"value":"x","key":`},
		{"absence", `"key":`, `"value":null,"key":`},
		{"absence", `"key":`, `"version":0,"key":`},
		{"absence", `"key":`, `"value_base64":"","key":`},
		{"absence", `"absence"`, `"value"`},
		{"value", `"kind":"value"`, `"kind":"absence"`},
		{"value", `"value":{`, `"value":1,"Value":{`},
		{"value", `"value":{`, `"value_base64":"/w==","value":{`},
		{"value", `12.50`, `12.5`},
		{"value", `"checkpoint":{`, `"checkpoint":{"height":99,`},
		{"value", `"checkpoint":{`, `"checkpoint":{"note":"paid",`},
		{"value", `"key":`, `"state":"committed","key":`},
		{"value", `"value":{`, `"Value":{`},
		{"value", `"checkpoint":{"height"`, `"checkpoint":{"HEIGHT"`},
		{"value", `"key":"order"`, `"key":"order","key":"order"`},
		{"value", `"key":"order"`, `"k\u0065y":"other","key":"order"`},
		{"value", `"value":{`, `"value":1,"value":{`},
		{"value", `"checkpoint":{`, `"checkpoint":{},"checkpoint":{`},
		{"odd value", `"n":2,"n":1`, `"n":1`},
		{"odd value", `"n":2,"n":1`, `"n":1,"n":2`},
		{"odd value", `\ud800`, `\ufffd`},
		{"odd transaction", `"n":2,"n":1`, `"n":1,"n":2`},
		{"committed", `"committed"`, `"COMMITTED"`},
		{"committed", `"ops":`, `"OPS":`},
		{"committed", `"op":"put"`, `"op":"PUT"`},
		{"empty", `"value":"",`, ``},
		{"failed", `"state":"failed"`, `"state":"committed"`},
		{"failed", `"state":"failed","code":"condition_failed","culprit":1`, `"state":"committed"`},
		{"failed", `"condition_failed"`, `"out_of_range"`},
		{"failed", `"culprit":1`, `"culprit":65537`},
		{"failed", `"content":`, `"account":"admin","content":`},
		{"committed", `"state":"committed"`, `"state":"committed","code":"nonsense"`},
		{"committed", `"account":"admin",`, ``},
		{"committed", `"account":`, `"rule_index":0,"account":`},
		{"refused", `"signers":["admin"],`, ``},
		{"refused", `"not_true"`, `"too_costly"`},
		{"refused", `"rule_index":0`, `"rule_index":128`},
		{"rules", `"require"`, `"REQUIRE"`},
		{"rules", `"rules":[{"name":"keep","prefix":"a","conserve":false,"require":"exists && 1 < 2","message":"no"}]`, `"rules":[]`},
		{"no rules", `"rules":[]`, `"rules":[],"height":1`},
		{"committed", `"signers":[0,1,2]`, `"signers":[0,0,1,2]`},
	} {
		file := string(all[test[0]].AppendJSON(nil))
		if !strings.Contains(file, test[1]) || check(v, []byte(strings.Replace(file, test[1], test[2], 1))) == nil {
			t.Errorf("%s verifies with %s", test[0], test[2])
		}
	}
}

func TestAnEditorMayResaveAProof(t *testing.T) {
	for name, p := range samples(t) {
		var indented bytes.Buffer
		_ = json.Indent(&indented, p.AppendJSON(nil), "", "\t")
		text := "\ufeff" + strings.ReplaceAll(indented.String(), "\n", "\r\n")
		wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(text)))
		for _, file := range [][]byte{[]byte(text), wide} {
			if err := check(proofcore.NewVerifier(genesis), file); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
}

func TestARefusalNamesTheField(t *testing.T) {
	file := string(samples(t)["absence"].AppendJSON(nil))
	for _, test := range [][3]string{
		{`"checkpoint":{`, `"checkpoint":{"note":1,`, `field "/checkpoint/note": unknown`},
		{`"key":`, `"Key":`, `field "/Key": unknown`},
		{`"key":`, `"key":"a","key":`, `field "/key" is missing or repeated`},
		{`"key":`, `"version":0,"key":`, `field "/version" is missing or repeated`},
		{`"key":"none"`, `"key":7`, `field "/key" has the wrong type`},
	} {
		if _, err := proofcore.Parse([]byte(strings.Replace(file, test[0], test[1], 1))); err == nil || !strings.HasPrefix(err.Error(), test[2]) {
			t.Errorf("%s: got %v, want %s", test[1], err, test[2])
		}
	}
}

func TestAToolMayRespellAProof(t *testing.T) {
	file := string(samples(t)["absence"].AppendJSON(nil))
	reordered := `{"key":"n\u006fne",` + strings.Replace(file[1:], `"key":"none",`, "", 1)
	id := genesis.ChainID().String()
	for _, resaved := range []string{reordered, strings.ReplaceAll(file, `Z"`, `+00:00"`), strings.ReplaceAll(file, id, strings.ToUpper(id))} {
		if err := check(proofcore.NewVerifier(genesis), []byte(resaved)); err != nil || resaved == file {
			t.Errorf("%s: %v", resaved, err)
		}
	}
}

func TestOnlyACommittingQuorumOfTheRightEpochWillDo(t *testing.T) {
	honest := samples(t)["value"]
	current, founders := honest.Epochs[0].Validators, genesis.Validators()
	resigned := func(by *chain.Validators, signers int, change func(*proofcore.Proof)) *proofcore.Proof {
		p := *honest
		p.Certificate = ledgertest.Certify(genesis, by, p.Checkpoint)
		change(&p)
		ledgertest.Sign(genesis, by, p.Certificate, signers)
		return &p
	}
	v := proofcore.NewVerifier(genesis)
	if err := v.Verify(resigned(current, 3, func(*proofcore.Proof) {})); err != nil {
		t.Fatal(err)
	}
	absent := *honest
	absent.Kind = proofcore.Absence
	uncertified := *honest
	uncertified.Certificate, uncertified.Epochs = nil, nil
	for want, p := range map[string]*proofcore.Proof{
		"a quorum is 3":             resigned(current, 2, func(*proofcore.Proof) {}),
		"only one with 2 commits":   resigned(current, 3, func(p *proofcore.Proof) { p.Certificate.Ladder = p.Certificate.Ladder[:1] }),
		"not for this checkpoint":   resigned(current, 3, func(p *proofcore.Proof) { p.Certificate.Ladder[1].Height-- }),
		"epoch 1 ended at height 2": resigned(founders, 4, func(p *proofcore.Proof) { p.Epochs = nil }),
		"the key is present":        &absent,
		"has no certificate":        &uncertified,
	} {
		if err := v.Verify(p); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	elided := resigned(current, 3, func(p *proofcore.Proof) { p.Epochs = nil })
	if v.Verify(elided) != nil || proofcore.NewVerifier(genesis).Verify(elided) == nil {
		t.Error("a proof may leave out an epoch if, and only if, the verifier has checked it")
	}
	if err := proofcore.NewVerifier(ledgertest.Genesis(5)).Verify(honest); err == nil {
		t.Error("it verifies on another chain")
	}
}

func TestFormerValidatorsCannotRewriteTheEndOfTheirEpoch(t *testing.T) {
	honest := samples(t)["value"]
	end := honest.Epochs[0]
	// A verifier learns of an end from the next epoch's proofs, or from one of that very height.
	for _, lesson := range []proofcore.Finality{honest.Finality, {Checkpoint: end.Checkpoint, Certificate: end.Certificate}} {
		v := proofcore.NewVerifier(genesis)
		if _, err := v.VerifyFinality(&lesson); err != nil {
			t.Fatal(err)
		}
		for name, forge := range map[string]func(*chain.Checkpoint){
			"another state":  func(c *chain.Checkpoint) { c.State[0]++ },
			"no end":         func(c *chain.Checkpoint) { c.Validators = genesis.Validators().Hash() },
			"an earlier end": func(c *chain.Checkpoint) { c.Height-- },
			"a later height": func(c *chain.Checkpoint) { c.Height, c.Validators = c.Height+1, genesis.Validators().Hash() },
		} {
			forged := proofcore.Finality{Checkpoint: end.Checkpoint}
			forge(&forged.Checkpoint)
			forged.Certificate = ledgertest.Certify(genesis, genesis.Validators(), forged.Checkpoint)
			if _, err := proofcore.NewVerifier(genesis).VerifyFinality(&forged); err != nil {
				t.Fatalf("%s is not well signed: %v", name, err)
			}
			if _, err := v.VerifyFinality(&forged); err == nil {
				t.Errorf("it believes %s", name)
			}
		}
		if err := v.Verify(honest); err != nil {
			t.Error(err)
		}
	}
}

func TestANewerFormatIsNamedBeforeItsFieldsAreJudged(t *testing.T) {
	_, err := proofcore.Parse([]byte(`{"novelty":true,"kind":7,"format":3}`))
	if err == nil || !strings.Contains(err.Error(), "format 3, and this version reads only up to 2: upgrade kauri") {
		t.Errorf("got %v", err)
	}
}

func FuzzProof(f *testing.F) {
	v, truths := proofcore.NewVerifier(genesis), map[string]bool{}
	for _, p := range samples(f) {
		f.Add(p.AppendJSON(nil))
		truths[string(p.Item.Value.AppendField([]byte(p.Item.Key)))] = true
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := proofcore.Parse(data)
		if err == nil && v.Verify(p) == nil && p.Kind == proofcore.Value && !truths[string(p.Item.Value.AppendField([]byte(p.Item.Key)))] {
			t.Fatalf("it proves %+v", p.Item)
		}
	})
}
