package api_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/kauri-ledger/kauri/openapi"
	"github.com/kauri-ledger/kauri/server/internal/api"
)

// specification is the published one with its objects closed, so that a field
// which the server sends and the specification lacks is an error too.
var specification = sync.OnceValue(func() *openapi3.T {
	spec, err := openapi3.NewLoader().LoadFromData(openapi.JSON())
	if err != nil {
		panic(err)
	}
	for _, schema := range spec.Components.Schemas {
		if len(schema.Value.Properties) > 0 {
			schema.Value.AdditionalProperties.Has = new(false)
		}
	}
	return spec
})

var pathPatterns = sync.OnceValue(func() map[string]*regexp.Regexp {
	patterns := map[string]*regexp.Regexp{}
	for path := range specification().Paths.Map() {
		pattern := regexp.MustCompile(`\{(\w+)\}`).ReplaceAllString(path, `(?P<$1>[^/]+)`)
		patterns[path] = regexp.MustCompile("(?s)^" + strings.Replace(pattern, "<key>[^/]", "<key>.", 1) + "$")
	}
	return patterns
})

func findRoute(r *http.Request) (*routers.Route, map[string]string) {
	for path, pattern := range pathPatterns() {
		item := specification().Paths.Value(path)
		match := pattern.FindStringSubmatch(r.URL.Path)
		if operation := item.GetOperation(r.Method); match != nil && operation != nil {
			parameters := map[string]string{}
			for i, name := range pattern.SubexpNames() {
				parameters[name] = match[i]
			}
			return &routers.Route{Spec: specification(), Path: path, PathItem: item, Method: r.Method, Operation: operation}, parameters
		}
	}
	return nil, nil
}

func conforms(r *http.Request, checkRequest bool, got reply) error {
	route, parameters := findRoute(r)
	switch {
	case r.Method == http.MethodHead || r.Method == http.MethodOptions:
		return nil
	case route == nil && got.status < 400:
		return errors.New("it has no such route")
	case route == nil:
		return matchesSchema("Problem", got.body)
	}
	isJSON := func(h http.Header) bool { return strings.Contains(h.Get("Content-Type"), "json") }
	options := &openapi3filter.Options{
		AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, IncludeResponseStatus: true, SkipSettingDefaults: true,
		ExcludeRequestBody: !isJSON(r.Header), ExcludeResponseBody: !isJSON(got.header),
	}
	input := &openapi3filter.RequestValidationInput{Request: r, PathParams: parameters, Route: route, Options: options}
	if got.status < 400 {
		if listed := route.Operation.Responses.Status(got.status); listed == nil {
			return fmt.Errorf("status %d is not listed", got.status)
		} else if content := listed.Value.Content; content != nil && content.Get(got.header.Get("Content-Type")) == nil {
			return fmt.Errorf("type %s is not listed", got.header.Get("Content-Type"))
		}
		if checkRequest {
			if err := openapi3filter.ValidateRequest(r.Context(), input); err != nil {
				return err
			}
		}
	} else if err := matchesSchema("Problem", got.body); err != nil {
		return err
	}
	// A stored value may be any JSON, so the plain routes' own shapes are checked by name.
	if route.Operation.OperationID == "listKeys" || route.Operation.OperationID == "getKey" {
		name := map[bool]string{true: "Item", false: "KeyPage"}[r.URL.Query().Has("key") || parameters["key"] != ""]
		if got.status == http.StatusOK && !r.URL.Query().Has("raw") {
			return matchesSchema(name, got.body)
		}
	}
	return openapi3filter.ValidateResponse(r.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Status: got.status, Header: got.header, Body: io.NopCloser(strings.NewReader(got.body)), Options: options,
	})
}

func matchesSchema(name, text string) error {
	var value any
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		return err
	}
	return specification().Components.Schemas[name].Value.VisitJSON(value)
}

func eventConforms(kind, data string) error {
	schemas := map[string]string{"transaction": "TransactionEvent", "progress": "ProgressEvent", "block": "Header", "tree": "Tree", "error": "ErrorEvent"}
	if schemas[kind] == "" {
		return errors.New("no such kind of event")
	}
	return matchesSchema(schemas[kind], data)
}

func TestRoutesAndParametersAreThoseOfTheSpecification(t *testing.T) {
	served := api.Routes()
	for path, item := range specification().Paths.Map() {
		for method, operation := range item.Operations() {
			var specified []string
			for _, p := range operation.Parameters {
				if p.Value.In == "query" {
					specified = append(specified, p.Value.Name)
				}
			}
			taken, ok := served[method+" "+path]
			if slices.Sort(specified); !ok || !slices.Equal(specified, slices.Sorted(slices.Values(taken))) {
				t.Errorf("%s %s: served %v with %v, specified with %v", method, path, ok, taken, specified)
			}
			delete(served, method+" "+path)
		}
	}
	if len(served) > 0 {
		t.Errorf("not specified: %v", served)
	}
}

func TestCodesAreThoseOfTheSpecification(t *testing.T) {
	schema, codes := specification().Components.Schemas["Code"].Value, api.Codes(t)
	var specified []string
	for _, code := range schema.Enum {
		specified = append(specified, code.(string))
	}
	if slices.Sort(specified); !slices.Equal(specified, slices.Sorted(maps.Keys(codes))) {
		t.Errorf("specified %v, served %v", specified, slices.Sorted(maps.Keys(codes)))
	}
	for code, status := range codes {
		if !regexp.MustCompile(fmt.Sprintf("(?m)^%d: .*`%s`", status, code)).MatchString(schema.Description) {
			t.Errorf("%s is not described under %d", code, status)
		}
	}
}
