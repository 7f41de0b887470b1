package release

import (
	"go/ast"
	"go/token"
	"go/types"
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

// The parts meet only in package consensus, so the compiler keeps each one's state its own.
func TestNoPartOfAReplicaKnowsAnother(t *testing.T) {
	const parts = "consensus/internal/"
	found := 0
	for name, p := range packages(t) {
		if !strings.HasPrefix(name, parts) {
			continue
		}
		found++
		for _, path := range p.Imports {
			if other, is := strings.CutPrefix(path, module+parts); is && other != "env" && other != "safety" {
				t.Errorf("%s imports %s", name, other)
			}
		}
	}
	if found == 0 {
		t.Errorf("there is no package under %s", parts)
	}
}
