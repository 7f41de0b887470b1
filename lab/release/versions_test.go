package release

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/software"
)

func TestEveryVersionNamesTheRelease(t *testing.T) {
	for file, format := range map[string]string{
		"CHANGELOG.md":                " (0.%d.0)\n",
		"deploy/make-dist":            `"v0.%d.0-`,
		"openapi/openapi.yaml":        "\n  version: \"%d\"\n",
		"sdk/python/pyproject.toml":   `version = "0.%d.0"`,
		"sdk/typescript/package.json": `"version": "0.%d.0"`,
	} {
		text, err := os.ReadFile("../../" + file)
		if err != nil {
			t.Fatal(err)
		}
		if want := fmt.Sprintf(format, software.Release); !strings.Contains(string(text), want) {
			t.Errorf("%s does not say %q", file, want)
		}
	}
}
