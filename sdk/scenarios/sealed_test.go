//go:build sdks

package scenarios

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

//go:embed sealed.txt
var sealed string

// readers are the accounts alder and birch, whose keys and identities are in dir.
type readers struct {
	dir, birchToken string
	recipients      map[string]string
}

func addReaders(t testing.TB, binary string, admin []string) readers {
	r := readers{dir: t.TempDir(), recipients: map[string]string{}}
	for _, name := range []string{"alder", "birch"} {
		r.recipients[name] = run(t, r.dir, nil, binary, "keygen", "--identity", name+".identity")
		public := run(t, r.dir, nil, binary, "keygen", "--key", name+".key")
		run(t, r.dir, admin, binary, "account", "create", name, "--protected", "--prefix", "", "--recipient", r.recipients[name], "--public-key", public)
	}
	r.birchToken = run(t, r.dir, admin, binary, "account", "issue-token", "birch")
	return r
}

// words gives pairs of a scenario's word and what it stands for.
func (r readers) words(checked bool) []string {
	given := fmt.Sprintf(`"recipients": {"alder": [%q], "birch": [%q]}`, r.recipients["alder"], r.recipients["birch"])
	if checked {
		given = `"recipients": {}`
	}
	words := []string{"$GIVEN", given, "$BIRCH_TOKEN", r.birchToken, "$DEEP", strings.Repeat("[", 201) + strings.Repeat("]", 201)}
	for name := range r.recipients {
		word, key, identity := strings.ToUpper(name), filepath.Join(r.dir, name+".key"), filepath.Join(r.dir, name+".identity")
		words = append(words, "$"+word+"_KEY", key, "$"+word+"_IDENTITY", identity, "$AS_"+word, fmt.Sprintf(`"account": %q, "key": %q, "identity": [%q]`, name, key, identity))
	}
	return words
}

// plant seals plaintexts for alder just as they are, under keys that count from 0.
func (n *network) plant(t testing.TB, prefix string, plaintexts []string) error {
	var ops []string
	var bodies [][]byte
	for i, text := range plaintexts {
		var body bytes.Buffer
		w := must(age.Encrypt(&body, must(age.ParseX25519Recipient(n.readers.recipients["alder"]))))
		if _, err := io.WriteString(w, text); errors.Join(err, w.Close()) != nil {
			return errors.New("a plaintext could not be encrypted")
		}
		ops = append(ops, fmt.Sprintf(`{"op":"put","key":"%s%d","sealed":{"readers":["alder"],"sha256":"%x","size":%d}}`, prefix, i, sha256.Sum256(body.Bytes()), body.Len()))
		bodies = append(bodies, body.Bytes())
	}
	request := fmt.Appendf(nil, `{"nonce":%q,"ops":[%s]}`, prefix, strings.Join(ops, ","))
	_, err := n.client(t, 1).SubmitJSON(t.Context(), txn.AppendBodies(request, bodies), false)
	return err
}

// exchangeSealedValues has each SDK seal values, and then open those of all. The long one takes two of age's chunks.
func (n *network) exchangeSealedValues(t *testing.T, sdks map[string]installed) {
	value, writes, reads := `[9007199254740993,1.10,\"é🌲\",\"`+strings.Repeat("x", 70_000)+`\"]`, map[string]string{}, ""
	for language := range sdks {
		writes[language] = fmt.Sprintf(`> {"do": "put", "key": "$P/%[1]s", "json": "%[2]s", "seal_for": ["alder", "birch"]}
< {"state": "committed"}
> {"do": "put", "key": "$P/%[1]s/bytes", "bytes": "/wA=", "seal_for": ["birch"]}
< {"state": "committed"}
`, language, value)
		reads += fmt.Sprintf(`> {"do": "get", "key": "$P/%[1]s"}
< {"json": "%[2]s"}
> {"do": "get", "key": "$P/%[1]s/bytes"}
< {"bytes": "/wA="}
`, language, value)
	}
	for language, sdk := range sdks {
		n.play(t, sdk, "test/exchange", `> {"do": "connect", "urls": $URLS, $AS_ALDER, $GIVEN}`+"\n< {}\n"+writes[language])
	}
	for _, sdk := range sdks {
		n.play(t, sdk, "test/exchange", `> {"do": "connect", "urls": $URLS, $AS_BIRCH}`+"\n< {}\n"+reads)
	}
}

// The manual's examples take urls, token and genesis as given. These programs give them.
const (
	pythonExample = `import os
from pathlib import Path
import kauri
urls, token, genesis = os.environ["KAURI_URL"], os.environ["KAURI_TOKEN"], os.environ["CHAIN"]
%s`
	typeScriptExample = `import { readFile } from "node:fs/promises";
import { Client } from "@kauri-ledger/client";
const { KAURI_URL: urls, KAURI_TOKEN: token, CHAIN: genesis } = process.env;
%s`
	goExample = `package main
import ("context"; "fmt"; "os"; kauri "github.com/kauri-ledger/kauri/sdk/go"; "github.com/kauri-ledger/kauri/sdk/go/verified")
func main() {
ctx, urls, token, genesisJSON := context.Background(), []string{os.Getenv("KAURI_URL")}, os.Getenv("KAURI_TOKEN"), []byte(os.Getenv("CHAIN"))
%s
if err != nil { panic(err) }
}`
)

func (n *network) runSealedExamples(t *testing.T, sdks map[string]installed) {
	_, section, _ := strings.Cut(string(must(os.ReadFile("../../docs/sdks.md"))), "\n## Sealed values\n")
	write := func(mark, program, file string) string {
		block := regexp.MustCompile("(?s)```" + mark + "\n(.*?)```").FindStringSubmatch(section)
		if block == nil || os.WriteFile(file, fmt.Appendf(nil, program, block[1]), 0o600) != nil {
			t.Fatalf("the %s example is missing, or could not be saved", mark)
		}
		return file
	}
	built := filepath.Join(sdks["go"].dir, "sealing")
	run(t, ".", nil, "go", "build", "-o", built, write("go", goExample, built+".go"))
	for _, command := range [][]string{
		{built},
		{sdks["python"].driver[0], write("python", pythonExample, filepath.Join(sdks["python"].dir, "sealing.py"))},
		{"node", write("ts", typeScriptExample, filepath.Join(sdks["typescript"].dir, "sealing.js"))},
	} {
		env := []string{"KAURI_URL=" + n.URLs()[0], "KAURI_TOKEN=" + n.readers.birchToken, "CHAIN=" + n.chain}
		if got := run(t, n.readers.dir, env, command...); got != "4217.50 a tonne oak" {
			t.Errorf("%v printed %q", command, got)
		}
	}
}
