package scenarios

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

func TestTheExamplesRulesAreTheManualsRecipes(t *testing.T) {
	// A later recipe replaces an earlier one of its name, as it does on a ledger.
	recipes, manual := map[string]string{}, string(must(os.ReadFile("../../docs/rules.md")))
	for _, recipe := range regexp.MustCompile(`(?s)<<'END'\n(\{"name": "([^"]+)".*?\n)END\n`).FindAllStringSubmatch(manual, -1) {
		recipes[recipe[2]+".json"] = recipe[1]
	}
	files := must(filepath.Glob("../../examples/payments/rules/*"))
	if len(files) != 4 {
		t.Errorf("the example has the rules %v", files)
	}
	for _, file := range append(files, "../../examples/payments/money.json") {
		if got, want := string(must(os.ReadFile(file))), recipes[filepath.Base(file)]; got != want {
			t.Errorf("%s is\n%s\nand the manual has\n%s", file, got, want)
		}
	}
}
