package release

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"
	"testing"
)

const mostMethods = 40

// A type with more has several jobs, and any of them may break another.
func TestNoTypeHasTooManyMethods(t *testing.T) {
	for name, p := range packages(t) {
		methods := map[string]int{}
		for _, file := range p.parse(t, token.NewFileSet()) {
			for _, declaration := range file.Decls {
				if f, is := declaration.(*ast.FuncDecl); is && f.Recv != nil {
					methods[strings.TrimPrefix(types.ExprString(f.Recv.List[0].Type), "*")]++
				}
			}
		}
		for receiver, count := range methods {
			if count > mostMethods {
				t.Errorf("%s.%s has %d methods", name, receiver, count)
			}
		}
	}
}

// A part reaches another through a field, as in f.voter.high. It may read so, but not assign.
func TestNoPartOfAReplicaAssignsToAnother(t *testing.T) {
	positions := token.NewFileSet()
	files, parts := packages(t)["consensus"].parse(t, positions), []string{"view", "epoch"}
	for _, file := range files {
		ast.Inspect(file, func(node ast.Node) bool {
			if spec, is := node.(*ast.TypeSpec); is && spec.Name.Name == "parts" {
				for _, field := range spec.Type.(*ast.StructType).Fields.List {
					parts = append(parts, field.Names[0].Name)
				}
			}
			return true
		})
	}
	if !slices.Contains(parts, "voter") {
		t.Fatalf("the parts are %v", parts)
	}
	for _, file := range files {
		ast.Inspect(file, func(node ast.Node) bool {
			var targets []ast.Expr
			switch s := node.(type) {
			case *ast.AssignStmt:
				targets = s.Lhs
			case *ast.IncDecStmt:
				targets = []ast.Expr{s.X}
			}
			for _, target := range targets {
				if path := strings.Split(types.ExprString(target), "."); len(path) > 2 && slices.Contains(parts, path[1]) {
					t.Errorf("%s assigns to %s", positions.Position(target.Pos()), types.ExprString(target))
				}
			}
			return true
		})
	}
}
