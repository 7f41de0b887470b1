package release

import (
	"bytes"
	"encoding/json"
	"go/ast"
	"go/parser"
	"go/token"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/kauri-ledger/kauri/"

type goPackage struct {
	ImportPath, Dir, Doc   string
	GoFiles, Imports, Deps []string
}

func packages(t *testing.T) map[string]goPackage {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-json=ImportPath,Dir,Doc,GoFiles,Imports,Deps", module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	all := map[string]goPackage{}
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var p goPackage
		if err := decoder.Decode(&p); err != nil {
			t.Fatal(err)
		}
		all[strings.TrimPrefix(p.ImportPath, module)] = p
	}
	return all
}

func (p goPackage) parse(t *testing.T, positions *token.FileSet) (files []*ast.File) {
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(positions, filepath.Join(p.Dir, name), nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	return files
}

func under(name, root string) bool { return strings.HasPrefix(name+"/", root+"/") }

const (
	pebble = "github.com/cockroachdb/pebble"
	quic   = "github.com/quic-go"
	blst   = "github.com/supranational/blst"
)

// layers lists the top-level folders from the highest down. Tests may import anything.
var layers = []string{"examples", "cmd", "lab", "server", "storage", "sdk", "consensus", "ledger", "overlay", "openapi", "internal"}

func TestImportsRunDownwards(t *testing.T) {
	layer := func(name string) int { return slices.Index(layers, strings.Split(name, "/")[0]) }
	for name, p := range packages(t) {
		if layer(name) < 0 {
			t.Errorf("%s is in no layer", name)
		}
		for _, path := range p.Imports {
			if imported, ours := strings.CutPrefix(path, module); ours && layer(imported) < layer(name) {
				t.Errorf("%s imports %s, which is above it", name, imported)
			}
		}
	}
}

// The order of the layers allows these dependencies, but each would cost a user or a test something.
// For one, lab/wan makes namespaces and devices as root, so only kauri-lab may link it.
func TestEachPackageKnowsNothingOf(t *testing.T) {
	all := packages(t)
	for owner, rule := range map[string]struct{ directly, atAll []string }{
		"cmd/kauri":       {atAll: []string{"lab/sim/faults", "lab/wan", "lab/shaper", "lab/bench/crowd", "lab/ssotest", "testing"}},
		"server":          {directly: []string{"consensus/message"}, atAll: []string{"sdk"}},
		"ledger":          {atAll: []string{"overlay", "net/http", pebble, quic}},
		"consensus":       {atAll: []string{"ledger", pebble, quic}},
		"overlay":         {directly: []string{"os", "net", "math/rand", "crypto/rand"}, atAll: []string{quic}},
		"storage":         {directly: []string{"net/http"}, atAll: []string{quic}},
		"ledger/proof":    {atAll: []string{"net/http", pebble}},
		"sdk/go":          {atAll: []string{"consensus", pebble, blst}},
		"sdk/go/verified": {atAll: []string{"consensus", pebble}},
	} {
		p, exists := all[owner]
		if !exists {
			t.Errorf("there is no package %s", owner)
		}
		check := func(how string, imports, banned []string) {
			for _, name := range imports {
				if slices.ContainsFunc(banned, func(root string) bool { return under(strings.TrimPrefix(name, module), root) }) {
					t.Errorf("%s %s %s", owner, how, name)
				}
			}
		}
		check("imports", p.Imports, rule.directly)
		check("depends on", p.Deps, rule.atAll)
	}
}

func TestEveryPackageSaysWhatItIsFor(t *testing.T) {
	for name, p := range packages(t) {
		if p.Doc == "" || slices.Contains([]string{"util", "utils", "common", "types", "libs"}, path.Base(name)) {
			t.Errorf("%s has no doc comment, or a name that says nothing", name)
		}
	}
}

// The simulator can replay these only because they read no clock and start no goroutine.
func TestTheStateMachinesHaveNoClockOrGoroutine(t *testing.T) {
	for name, p := range packages(t) {
		if under(name, "consensus") {
			for _, banned := range []string{"os", "net", "sync", "math/rand", "crypto/rand"} {
				if slices.ContainsFunc(p.Imports, func(path string) bool { return under(path, banned) }) {
					t.Errorf("%s imports %s", name, banned)
				}
			}
		} else if !slices.Contains([]string{"overlay", "overlay/topology", "overlay/multisig", "overlay/waves"}, name) {
			continue
		}
		files := token.NewFileSet()
		for _, file := range p.parse(t, files) {
			ast.Inspect(file, func(node ast.Node) bool {
				_, banned := node.(*ast.GoStmt)
				if selector, ok := node.(*ast.SelectorExpr); ok {
					from, _ := selector.X.(*ast.Ident)
					banned = from != nil && from.Name == "time" && slices.Contains([]string{"Now", "Since", "Until", "Sleep", "After", "AfterFunc", "NewTimer", "NewTicker"}, selector.Sel.Name)
				}
				if banned {
					t.Errorf("%s uses a clock or a goroutine", files.Position(node.Pos()))
				}
				return true
			})
		}
	}
}
