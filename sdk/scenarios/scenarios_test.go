//go:build sdks

package scenarios

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/ssotest"
)

//go:embed scenarios.txt
var scenarios string

//go:embed lies.txt
var lies string

//go:embed money.txt
var money string

// Each SDK has two networks of its own, since the scenarios mostly wait.
func TestSDKs(t *testing.T) {
	binary, shared := buildKauri(t), shareInstalls(t)
	t.Run("together", func(t *testing.T) {
		t.Parallel()
		provider := ssotest.Start(t)
		n, sdks := startNetwork(t, binary, "--oidc-issuer", provider.Issuer, "--oidc-audience", provider.Audience, "--oidc-claim", "sub"), map[string]installed{}
		for _, language := range []string{"go", "python", "typescript"} {
			sdks[language] = shared[language](t)
		}
		t.Run("each opens what the others seal", func(t *testing.T) { n.exchangeSealedValues(t, sdks) })
		t.Run("the manual's sealed values", func(t *testing.T) { n.runSealedExamples(t, sdks) })
		t.Run("organisations", func(t *testing.T) {
			sdks["asyncio"] = shared["asyncio"](t)
			n.playOrganisations(t, sdks, provider.Token("auditor", nil))
		})
		t.Run("a refounded chain", func(t *testing.T) { n.outliveARefounding(t, sdks) })
	})
	t.Run("the example", func(t *testing.T) {
		t.Parallel()
		runTrades(t, binary, shared["go"](t), shared["python"](t), shared["typescript"](t))
	})
	for language, install := range shared {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			sdk := install(t)
			if sdk.payments != nil {
				t.Run("the second release's example", func(t *testing.T) { runPayments(t, binary, sdk) })
			}
			if sdk.verifier != nil {
				t.Run("vectors", func(t *testing.T) { checkVerifier(t, sdk) })
			}
			t.Run("plain", func(t *testing.T) {
				t.Parallel()
				n := startNetwork(t, binary)
				if sdk.checks != nil {
					env := []string{"KAURI_URL=" + strings.Join(n.URLs(), ","), "KAURI_TOKEN=" + n.token, "GENESIS_FILE=" + n.genesisFile(), "KAURI=" + binary, "BIRCH_TOKEN=" + n.readers.birchToken, "BIRCH_IDENTITY=" + filepath.Join(n.readers.dir, "birch.identity")}
					t.Run("its own checks", func(t *testing.T) { run(t, sdk.dir, env, sdk.checks...) })
				}
				n.playAll(t, sdk, scenarios+sealed+money)
			})
			t.Run("genesis", func(t *testing.T) {
				t.Parallel()
				n := startNetwork(t, binary)
				n.checked, n.env = true, append(n.env, "GENESIS_FILE="+n.genesisFile())
				all := scenarios + sealed + money + lies
				if language == "typescript" {
					all = overFetch.ReplaceAllString(all, "$1")
				}
				n.playAll(t, sdk, all)
			})
		})
	}
}

func (n *network) playAll(t *testing.T, sdk installed, all string) {
	for i, scenario := range strings.Split(all, "\n== ")[1:] {
		name, lines, _ := strings.Cut(scenario, "\n")
		t.Run(name, func(t *testing.T) {
			n.heal(t)
			n.play(t, sdk, fmt.Sprintf("test/%d", i), n.choose(lines+"\n"))
		})
	}
}

// alternatives matches a line for a client without a genesis, and the one that takes its place with it.
var alternatives = regexp.MustCompile(`(?m)^([<>].*\n)g([<>].*\n)`)

// overFetch matches an answer, and the one that takes its place for TypeScript with a genesis.
var overFetch = regexp.MustCompile(`(?m)^<.*\nt(<.*\n)`)

func (n *network) choose(lines string) string {
	if n.checked {
		return alternatives.ReplaceAllString(lines, "$2")
	}
	return alternatives.ReplaceAllString(lines, "$1")
}

func (n *network) play(t *testing.T, sdk installed, prefix, lines string) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	driver := exec.CommandContext(ctx, sdk.driver[0], sdk.driver[1:]...)
	driver.Dir, driver.Stderr, driver.Env = sdk.dir, t.Output(), append(os.Environ(), n.env...)
	commands, _ := driver.StdinPipe() // Start reports what would make these fail.
	output, _ := driver.StdoutPipe()
	defer func() {
		cancel()
		_ = driver.Wait() // It has just been killed.
	}()
	if err := driver.Start(); err != nil {
		t.Fatal(err)
	}
	defer n.cut.Store(false)
	defer n.deny.Store(false)
	defer n.pruned.Store(false)
	defer func() {
		if err := n.liar.Tell(""); err != nil {
			t.Error(err)
		}
	}()
	answers := json.NewDecoder(output)
	fill := strings.NewReplacer(append(slices.Concat(n.names, n.readers.words(n.checked)), "$P", prefix, "$URLS", `["`+strings.Join(n.URLs(), `","`)+`"]`,
		"$FIRST", n.URLs()[0], "$TILL", n.tillToken, "$TOKEN", n.token, "$KEY", n.keyFile, "$NOTARY", n.notaryKeyFile, "$ACCOUNT", "app", "$CHAIN", n.chain)...)
	for line := range strings.Lines(`> {"do": "connect", "urls": $URLS, "token": "$TOKEN"}` + "\n< {}\n" + lines) {
		var err error
		switch mark, rest, _ := strings.Cut(fill.Replace(line), " "); mark {
		case ">":
			_, err = fmt.Fprint(commands, rest)
		case "<":
			err = expect(answers, rest)
		case "!":
			err = n.happen(t, rest)
		}
		if err != nil {
			t.Fatalf("%s%v", line, err)
		}
	}
	if n.loseReply.Swap(false) || n.swallow.Swap(false) || n.refuse.Swap(false) || n.replay.Swap(false) || n.order.Swap(false) || n.impatient.Swap(false) {
		t.Error("the proxy's fault never happened, or the client did not wait as it was told")
	}
}

func expect(answers *json.Decoder, fields string) error {
	var got map[string]any
	want := map[string]any{"error": nil, "unknown": nil}
	if err := json.Unmarshal([]byte(fields), &want); err != nil {
		return err
	}
	if err := answers.Decode(&got); err != nil {
		return fmt.Errorf("the driver gave no answer: %w", err)
	}
	detail := strings.ToLower(fmt.Sprint(got["detail"]))
	if cause, _ := want["cause"].(string); !strings.Contains(detail, cause) || strings.Contains(detail, "sesame") {
		return fmt.Errorf("got %v, which lacks the cause or shows a secret", got)
	}
	delete(want, "cause")
	for name, value := range want {
		if value != "*" && !reflect.DeepEqual(got[name], value) {
			return fmt.Errorf("got %v", got)
		}
	}
	return nil
}
