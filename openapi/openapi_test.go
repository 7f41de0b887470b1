package openapi

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

func load(t *testing.T) *openapi3.T {
	t.Helper()
	spec, err := openapi3.NewLoader().LoadFromData(JSON())
	if err != nil {
		t.Fatal(err)
	}
	return spec
}

func TestSpecificationAndItsExamplesAreValid(t *testing.T) {
	if err := load(t).Validate(t.Context()); err != nil {
		t.Fatal(err)
	}
	if want := `{"op":"put","key":"orders/17","value":{"total":12.50}}`; !bytes.Contains(JSON(), []byte(want)) {
		t.Errorf("the example %s has lost its order or its digits", want)
	}
}

func TestSchemasRefuseWhatAReplicaRefuses(t *testing.T) {
	spec := load(t)
	schemas := spec.Components.Schemas
	schemas["challenge"] = spec.Components.Parameters["challenge"].Value.Schema
	schemas["block"] = spec.Paths.Value("/v1/proofs/blocks").Get.Parameters.GetByInAndName("query", "block").Schema
	signature := `{"key":"` + strings.Repeat("0", 64) + `","signature":"` + strings.Repeat("0", 128) + `"}`
	// Each good value becomes a bad one by a replacement.
	for _, test := range []struct{ schema, good, old, new string }{
		{"Batch", `{"transactions":[]}`, "{", `{"x":1,`},
		{"Keys", `{"keys":[]}`, "{", `{"x":1,`},
		{"Signature", signature, "{", `{"x":1,`},
		{"SignedTransaction", `{"account":"a","payload_base64":"e30=","signatures":[` + signature + `]}`, "{", `{"x":1,`},
		{"TransactionNames", `{"ids":[]}`, "ids", "idz"},
		{"TransactionNames", `{"nonces":["x"]}`, "x", ""},
		{"TransactionNames", `{"nonces":["` + strings.Repeat("x", 256) + `"]}`, "x", "xx"},
		{"TransactionNames", `{"nonces":[` + strings.Repeat(`"x",`, 999) + `"x"]}`, "[", `["x",`},
		{"Adoption", `{"keys":1,"total":"-12.5"}`, ".", ","},
		{"challenge", `"x"`, "x", ""},
		{"challenge", `"` + strings.Repeat("x", 128) + `"`, "x", "xx"},
		{"block", `"latest"`, "te", ""},
	} {
		for text, want := range map[string]bool{test.good: true, strings.Replace(test.good, test.old, test.new, 1): false} {
			var value any
			if err := json.Unmarshal([]byte(text), &value); err != nil {
				t.Fatal(err)
			}
			if got := schemas[test.schema].Value.VisitJSON(value) == nil; got != want {
				t.Errorf("%s takes %.80s: got %v, want %v", test.schema, text, got, want)
			}
		}
	}
}

// A generated Python client would use one variable for both, and fail a check of its types.
func TestNoSchemaIsNamedAsOneOfItsLists(t *testing.T) {
	for name, schema := range load(t).Components.Schemas {
		field := schema.Value.Properties[strings.ToLower(cmp.Or(schema.Value.Title, name))]
		if field != nil && field.Value.Items != nil {
			t.Errorf("%s needs a title", name)
		}
	}
}
