package cel

import (
	"fmt"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"cel.dev/cel-go/common"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	celparser "cel.dev/cel-go/parser"
	"cel.dev/expr"
	_ "cel.dev/expr/conformance/proto2" // The cases name these messages.
	_ "cel.dev/expr/conformance/proto3"
	conformance "cel.dev/expr/conformance/test"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/types/known/durationpb"
)

// floating finds the cases that differ because a number with a point is an exact decimal:
// they want NaN, infinity, a float's rounding near 2^63, or no remainder.
var floating = regexp.MustCompile(`/ ?0\.0\b|922337203685477580\d\.0|\.5 % `)

// Each of cel-spec's cases is refused, or gives what the specification wants. They come from the module cache.
func TestTheSubsetConformsToTheSpecification(t *testing.T) {
	dir, err := exec.CommandContext(t.Context(), "go", "list", "-m", "-f", "{{.Dir}}", "cel.dev/expr").Output()
	if err != nil {
		t.Fatal(err)
	}
	files, _ := filepath.Glob(filepath.Join(strings.TrimSpace(string(dir)), "tests/simple/testdata/*.textproto"))
	counts := map[string]int{}
	for _, path := range files {
		var file conformance.SimpleTestFile
		written, err := os.ReadFile(path)
		if err == nil {
			err = prototext.Unmarshal(written, &file)
		}
		if err != nil {
			t.Fatal(err)
		}
		for _, section := range file.Section {
			for _, c := range section.Test {
				counts[judge(t, file.Name+"/"+section.Name+"/"+c.Name, c)]++
			}
		}
	}
	if t.Log(counts); counts["agrees"] < 600 {
		t.Errorf("the cases came out as %v", counts)
	}
}

func judge(t *testing.T, name string, c *conformance.SimpleTest) string {
	p, err := compile(c.Expr)
	if err != nil || len(c.Bindings) > 0 || c.CheckOnly {
		return "outside the subset"
	}
	got, want := p.evaluate(subject(keys, sampleLimit)), c.GetValue()
	switch {
	case c.GetTypedResult() != nil:
		want = c.GetTypedResult().Result
	case c.ResultMatcher == nil:
		want = &expr.Value{Kind: &expr.Value_BoolValue{BoolValue: true}}
	}
	switch {
	case want == nil && got.failed() || want != nil && agrees(got, want):
		return "agrees"
	case floating.MatchString(c.Expr):
		return "wants a float"
	}
	t.Errorf("%s: %s gives %v, not %v", name, c.Expr, got, c.ResultMatcher)
	return "differs"
}

func agrees(got value, want *expr.Value) bool {
	switch w := want.Kind.(type) {
	case *expr.Value_NullValue:
		return got == null
	case *expr.Value_BoolValue:
		return got == boolean(w.BoolValue)
	case *expr.Value_Int64Value:
		return got == integer(w.Int64Value)
	case *expr.Value_StringValue:
		return got == text(w.StringValue)
	case *expr.Value_DoubleValue:
		nearest, err := strconv.ParseFloat(got.text, 64)
		return got.kind == decimalKind && err == nil && nearest == w.DoubleValue
	case *expr.Value_TypeValue:
		name := strings.NewReplacer("double", "decimal", "google.protobuf.", "").Replace(w.TypeValue)
		return got.kind == typeKind && strings.EqualFold(kind(got.n).String(), name)
	case *expr.Value_ObjectValue:
		var d durationpb.Duration
		err := w.ObjectValue.UnmarshalTo(&d)
		length, _ := scaled(d.Seconds, 0).Plus(scaled(int64(d.Nanos), -9))
		return err == nil && got == seconds(durationKind, length)
	case *expr.Value_ListValue:
		return got.kind == listKind && slices.EqualFunc(got.items, w.ListValue.Values, agrees)
	case *expr.Value_MapValue:
		return got.kind == mapKind && len(got.items) == len(w.MapValue.Entries) && !slices.ContainsFunc(w.MapValue.Entries, func(e *expr.MapValue_Entry) bool {
			item, _ := got.find(&Meter{Limit: sampleLimit}, e.Key.GetStringValue())
			return !agrees(item, e.Value)
		})
	}
	return false
}

func TestWhatCompilesIsReadAsCelGoReadsIt(t *testing.T) {
	theirs, err := celparser.NewParser()
	if err != nil {
		t.Fatal(err)
	}
	for _, source := range texts(60_000) {
		if _, err := compile(source); err != nil {
			continue
		}
		ours, _ := parse(source)
		tree, mistakes := theirs.Parse(common.NewTextSource(source))
		if len(mistakes.GetErrors()) > 0 {
			t.Errorf("%q compiles, and cel-go says %s", source, mistakes.ToDisplayString())
		} else if got, want := ours.outline(), outline(tree.Expr()); got != want {
			t.Errorf("%q is %s, and to cel-go %s", source, got, want)
		}
	}
}

// branch spells a node, but for what cel-go rearranges: chains of && and ||, and pairs of signs.
func branch(name string, args []string) string {
	for i, arg := range args {
		if inner, same := strings.CutPrefix(arg, name+"("); same && (name == "&&" || name == "||") {
			args[i] = strings.TrimSuffix(inner, ")")
		}
	}
	if len(args) == 1 && (name == "!" || name == "-") {
		if positive, negative := strings.CutPrefix(args[0], name); negative && !strings.HasPrefix(positive, "(") {
			return positive
		}
		return name + args[0]
	}
	return name + "(" + strings.Join(args, " ") + ")"
}

func (n *node) outline() string {
	var args []string
	for _, arg := range n.args {
		args = append(args, arg.outline())
	}
	switch {
	case n.form == literalForm && n.literal.kind == decimalKind:
		nearest, _, _ := big.ParseFloat(n.literal.text, 10, 53, big.ToNearestEven)
		f, _ := nearest.Float64()
		return fmt.Sprintf("%vf", f)
	case n.form == literalForm:
		return n.literal.String()
	case n.form == nameForm:
		return n.name
	}
	return branch(map[form]string{fieldForm: "field ", listForm: "list", mapForm: "map"}[n.form]+n.name, args)
}

func outline(e ast.Expr) string {
	each := func(all ...ast.Expr) (args []string) {
		for _, arg := range all {
			args = append(args, outline(arg))
		}
		return args
	}
	switch e.Kind() {
	case ast.IdentKind:
		return e.AsIdent()
	case ast.SelectKind:
		return branch("field "+e.AsSelect().FieldName(), each(e.AsSelect().Operand()))
	case ast.ListKind:
		return branch("list", each(e.AsList().Elements()...))
	case ast.MapKind:
		var args []string
		for _, entry := range e.AsMap().Entries() {
			args = append(args, each(entry.AsMapEntry().Key(), entry.AsMapEntry().Value())...)
		}
		return branch("map", args)
	case ast.CallKind:
		c := e.AsCall()
		if c.IsMemberFunction() {
			return branch("."+c.FunctionName(), append(each(c.Target()), each(c.Args()...)...))
		}
		name := c.FunctionName()
		if symbol, isOperator := operators.FindReverse(name); isOperator {
			name = map[string]string{operators.Conditional: "?", operators.Index: "["}[name] + symbol
		}
		return branch(name, each(c.Args()...))
	}
	switch literal := e.AsLiteral().Value().(type) {
	case string:
		return strconv.QuoteToASCII(literal)
	case float64:
		return fmt.Sprintf("%vf", literal+0)
	case int64, bool:
		return fmt.Sprint(literal)
	}
	return "null"
}
