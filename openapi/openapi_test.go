package openapi

import (
	"bytes"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

func TestSpecificationAndItsExamplesAreValid(t *testing.T) {
	spec, err := openapi3.NewLoader().LoadFromData(JSON())
	if err != nil {
		t.Fatal(err)
	}
	if err := spec.Validate(t.Context()); err != nil {
		t.Fatal(err)
	}
	if want := `{"op":"put","key":"orders/17","value":{"total":12.50}}`; !bytes.Contains(JSON(), []byte(want)) {
		t.Errorf("the example %s has lost its order or its digits", want)
	}
}
