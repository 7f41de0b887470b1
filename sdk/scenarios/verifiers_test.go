//go:build sdks

package scenarios

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/kauri-ledger/kauri/ledger"
)

// saysNothing matches a field whose absence means the same. A verifier may accept a Merkle proof without it.
var saysNothing = regexp.MustCompile(`^,?("\w+":(""|false|0|\[\])|"gateways":"any"),?$`)

// idleFields are those that a replica leaves out of an attestation's objects, by the object's name.
var idleFields = map[string][]string{
	"":            {`"epochs":[]`, `"readable":[]`, `"approved_by":[]`, `"results":[]`},
	"question":    {`"prefix":""`, `"nonces":[]`, `"reverse":false`, `"from":0`, `"above":0`, `"oldest_first":false`, `"results":false`},
	"items":       {`"id":` + zeroHash, `"block":` + zeroHash, `"account":""`, `"deleted":false`, `"memo":""`, `"change":""`},
	"receipts":    {`"account":""`, `"results":[]`},
	"attestation": {`"credential":` + zeroHash},
	"transaction": {`"if":[]`, `"signers":[]`, `"memo":""`},
	"account":     {`"protected":false`, `"token_keys":[]`, `"recipients":[]`, `"auditor":false`, `"threshold":0`, `"threshold":1`},
	"rule":        {`"message":""`, `"erase":""`, `"conserve_by":""`},
	"sealed":      {`"keep":false`, `"readers":[]`, `"size":0`, `"sha256":` + zeroHash},
}

var zeroHash = `"` + strings.Repeat("0", 64) + `"`

// respellings gives other tokens that a careless reader takes for the same hash, time, amount, bytes or number.
func respellings(token string) (all []string) {
	for _, rule := range [][2]string{{`Z"$`, `+00:00"`}, {`^("\d+\.\d+)"$`, `${1}0"`}, {`^"(\d+\.\d+)"$`, `$1`}, {`A="$`, `B="`}, {`^0$`, `-0`}, {`^\d+$`, `$0.0`}} {
		all = append(all, regexp.MustCompile(rule[0]).ReplaceAllString(token, rule[1]))
	}
	if len(token) >= len(zeroHash) {
		all = append(all, strings.ToUpper(token))
	}
	return slices.DeleteFunc(all, func(other string) bool { return other == token })
}

// mutations changes or drops each field and item of a proof in turn, and adds a field to each object. It also respells an
// attestation. Of those that differ only in their place in a list, or in which proof's evidence they are, it takes the first.
func mutations(v vector, seen map[string]bool) (all []vector) {
	text := strings.TrimPrefix(v.Proof, "\ufeff")
	isAttested := strings.HasPrefix(text, `{"format":2`)
	decoder := jsontext.NewDecoder(strings.NewReader(text), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	add := func(how string, from, to int, with string) {
		path := strings.Map(func(r rune) rune { return map[bool]rune{true: -1, false: r}[r >= '0' && r <= '9'] }, string(decoder.StackPointer()))
		name := how + " " + path
		if top, _, _ := strings.Cut(path[min(1, len(path)):], "/"); !slices.Contains([]string{"epochs", "certificate", "checkpoint", "header", "freshness", "attestation"}, top) {
			name = v.Name + ": " + name
		}
		if !seen[name] {
			seen[name], all = true, append(all, vector{Name: name, Proof: text[:from] + with + text[to:], OddlySpelt: !isAttested && with == "" && saysNothing.MatchString(text[from:to])})
		}
	}
	// starts holds where each open field or item began, with the comma before it.
	var starts []int
	for {
		before := int(decoder.InputOffset())
		kind, length := decoder.StackIndex(decoder.StackDepth())
		token, err := decoder.ReadToken()
		if err != nil {
			return all
		}
		end, closes := int(decoder.InputOffset()), token.Kind() == '}' || token.Kind() == ']'
		if !closes && (kind != '{' || length%2 == 0) {
			starts = append(starts, before)
		}
		if isAttested && !closes && token.Kind() != '{' && token.Kind() != '[' && (kind != '{' || length%2 == 1) {
			spelt := strings.TrimLeft(text[before:end], ",: \n")
			for i, other := range respellings(spelt) {
				add(fmt.Sprint("respell ", i), end-len(spelt), end, other)
			}
			if spelt == `"paid"` {
				add("encode", before-len(`"value"`), end, `"value_base64":"cGFpZA=="`)
			}
		}
		switch {
		case !closes && kind == '{' && length%2 == 0, token.Kind() == '[':
			continue
		case token.Kind() == '{':
			add("add to", end, end, `"extra":1,`)
			object := strings.TrimRight(string(decoder.StackPointer()), "/0123456789")
			for _, field := range idleFields[object[strings.LastIndex(object, "/")+1:]] {
				if isAttested {
					// The object's place is in the name, since only some items lack the field.
					add(fmt.Sprint("add ", field, " at ", end), end, end, field+",")
				}
			}
			continue
		case token.Kind() == '"':
			add("alter", end-2, end-1, map[bool]string{true: "2", false: "1"}[text[end-2] == '1'])
		case !closes:
			add("alter", end-len(token.String()), end, map[bool]string{true: "2", false: "1"}[token.String() == "1"])
		}
		start := starts[len(starts)-1]
		if starts = starts[:len(starts)-1]; text[start] != ',' && end < len(text) && text[end] == ',' {
			end++
		}
		add("drop", start, end, "")
	}
}

// cases gives the vectors and their mutations, each with what Go makes of it.
var cases = sync.OnceValue(func() vectors {
	v, seen := readVectors(), map[string]bool{}
	genesis := must(ledger.ParseGenesis([]byte(v.Genesis)))
	for _, original := range slices.Clone(v.Proofs) {
		if original.Claim == "" || original.OddlySpelt || strings.Contains(original.Proof, "\r") {
			continue
		}
		for _, mutated := range mutations(original, seen) {
			if mutated.Claim = claimOf(genesis, mutated); mutated.OddlySpelt {
				mutated.Claim = original.Claim
			}
			v.Proofs = append(v.Proofs, mutated)
		}
	}
	v.Proofs = append(v.Proofs, respeltSignatures(v)...)
	return v
})

func checkVerifier(t *testing.T, sdk installed) {
	allCases := struct {
		vectors
		oddBodies
	}{cases(), makeOddBodies()}
	file := filepath.Join(t.TempDir(), vectorsFile)
	if err := os.WriteFile(file, must(json.Marshal(allCases)), 0o600); err != nil {
		t.Fatal(err)
	}
	var got struct {
		Chain        string
		Contents     map[string]string
		Claims       []json.RawMessage
		Opens, Seals map[string]bool
	}
	if err := json.Unmarshal([]byte(run(t, sdk.dir, nil, append(sdk.verifier, file)...)), &got); err != nil {
		t.Fatal(err)
	}
	if got.Chain != allCases.Chain || fmt.Sprint(got.Contents) != fmt.Sprint(allCases.Contents) || len(got.Claims) != len(allCases.Proofs) || len(got.Claims) < 1000 {
		t.Fatalf("got chain %s, %d claims, and contents %v", got.Chain, len(got.Claims), got.Contents)
	}
	allCases.check(t, got.Opens, got.Seals)
	for i, want := range allCases.Proofs {
		if claim := string(got.Claims[i]); !want.allows(claim) {
			t.Errorf("%s:\n got %.600s\nwant %.600s", want.Name, claim, want.Claim)
		}
	}
}
