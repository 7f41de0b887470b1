package proofcore

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/internal/files/textfile"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Parse reads a proof, however an editor saved it. It refuses whatever a reader
// could take for part of the claim but Verify would not check: a field that is
// unknown, repeated, in other letter case, of another kind of proof, or at odds
// with the rest.
func Parse(file []byte) (*Proof, error) {
	text, err := textfile.Decode(file)
	if err != nil {
		return nil, err
	}
	var version struct{ Format int }
	switch err := json.Unmarshal(text, &version); {
	case err != nil || version.Format == Format:
	case version.Format == AttestedFormat:
		a, err := parseAttested(text)
		if err != nil {
			return nil, err
		}
		return a.Proof(), nil
	case version.Format > AttestedFormat:
		return nil, fmt.Errorf("the proof has format %d, and this version reads only up to %d: upgrade kauri", version.Format, AttestedFormat)
	default:
		return nil, errors.New(`this is not a proof: it has no "format"; it may be the reply to a request that failed`)
	}
	if err := checkFields(text, reflect.TypeFor[document]()); err != nil {
		return nil, err
	}
	var given document
	if err := unmarshal(text, &given); err != nil {
		return nil, err
	}
	p, err := given.proof()
	if err != nil {
		return nil, err
	}
	if err := sameFields(text, given, p); err != nil {
		return nil, err
	}
	return p, nil
}

func unmarshal(text []byte, into any) error {
	err := json.Unmarshal(text, into)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%s cannot be a %.40s", mismatch.Field, mismatch.Value)
	}
	return err
}

// sameFields compares a file with the proof written out again.
func sameFields(text []byte, given document, p *Proof) error {
	var canonical document
	var givenNames, canonicalNames map[string]json.RawMessage
	written := p.AppendJSON(nil)
	err := errors.Join(json.Unmarshal(written, &canonical), json.Unmarshal(written, &canonicalNames), json.Unmarshal(text, &givenNames))
	if err != nil {
		return err
	}
	given.Value = canonical.Value // White space and a string's escapes are free.
	for field, value := range reflect.ValueOf(given).Fields() {
		name := fieldName(field)
		x, _ := json.Marshal(value.Interface())
		y, _ := json.Marshal(reflect.ValueOf(canonical).FieldByIndex(field.Index).Interface())
		if string(x) != string(y) || (givenNames[name] != nil) != (canonicalNames[name] != nil) {
			return fmt.Errorf("field %q is missing, or does not fit the rest of this %s proof", name, p.Kind)
		}
	}
	// Their own parser takes spellings that another reader would miss or misread.
	for _, name := range []string{"transaction", "rules"} {
		if !reflect.DeepEqual(plainJSON(givenNames[name]), plainJSON(canonicalNames[name])) {
			return fmt.Errorf("field %q is not spelled as a replica writes it", name)
		}
	}
	return nil
}

// plainJSON is what any reader makes of JSON, or nil if there is none.
func plainJSON(data []byte) (value any) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	_ = decoder.Decode(&value)
	return value
}

func fieldName(field reflect.StructField) string {
	name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
	return name
}

// checkFields refuses unknown and repeated fields at every depth, which
// encoding/json would ignore or let the last one win. It also takes "Value" for
// "value", where another reader would find none.
func checkFields(data []byte, t reflect.Type) error {
	if t.Kind() == reflect.Pointer {
		if t = t.Elem(); string(data) == "null" {
			return nil
		}
	}
	if t.Kind() == reflect.Slice && (t.Elem().Kind() == reflect.Struct || t.Elem().Kind() == reflect.Pointer) {
		var items []json.RawMessage
		_ = json.Unmarshal(data, &items) // Decoding reports a wrong type.
		for _, item := range items {
			if err := checkFields(item, t.Elem()); err != nil {
				return err
			}
		}
	}
	if t.Kind() != reflect.Struct || reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()) {
		return nil
	}
	var names []string
	for field := range t.Fields() {
		names = append(names, fieldName(field))
	}
	if err := txn.CheckFields(data, names); err != nil {
		return err
	}
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(data, &fields); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		i := slices.Index(names, name)
		if i < 0 {
			return fmt.Errorf("field %.64q must be in lower case", name)
		}
		if err := checkFields(fields[name], t.Field(i).Type); err != nil {
			if place, ok := errors.AsType[*txn.Error](err); ok {
				place.Line = 0 // It counts from the field, not the file.
			}
			return fmt.Errorf("%s: %w", names[i], err)
		}
	}
	return nil
}
