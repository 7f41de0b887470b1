//go:build sdks

package scenarios

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestTheManualsShellExamplesRun(t *testing.T) {
	path := pathWith(buildKauri(t))
	for page, want := range map[string]string{
		"api.md":      `{"key":"balance/a","value":"87.5"`,
		"accounts.md": `{"key":"balance/a","value":"100.5"`,
		"rules.md":    "\nalder\n",
		"cli.md":      "wrote 1 rows\nwrote 1 rows",
	} {
		t.Run(page, func(t *testing.T) {
			text, err := os.ReadFile("../../docs/" + page)
			if err != nil {
				t.Fatal(err)
			}
			network := devnet.ForTest(t, devnet.Options{Replicas: 4, Closed: page == "accounts.md" || page == "rules.md"})
			script := ""
			for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
				script += strings.ReplaceAll(block[1], "http://127.0.0.1:8080", network.URLs()[0])
			}
			if got := run(t, network.Root(), []string{path, "KAURI_URL=" + network.URLs()[0]}, "sh", "-eu", "-c", script); !strings.Contains(got, want) {
				t.Errorf("got\n%s\nwant %s", got, want)
			}
		})
	}
}
