package proofcore

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/kauri-ledger/kauri/internal/files/textfile"
)

// anyValue lets JSON hold whatever a ledger's value may: a name that is repeated, or half a surrogate pair.
var anyValue = json.JoinOptions(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))

// Parse reads a proof, however an editor saved it. It refuses whatever a reader
// could take for part of the claim but Verify would not check: a field that is
// unknown, repeated, in other letter case, of another kind of proof, or at odds
// with the rest.
func Parse(file []byte) (p *Proof, err error) {
	text, err := textfile.DecodeJSON(file)
	if err != nil {
		return nil, err
	}
	var version struct {
		Format int `json:"format"`
	}
	if err := unmarshal(text, &version); err != nil {
		return nil, err
	}
	var given interface{ proof() (*Proof, error) }
	switch {
	case version.Format == Format:
		given = new(document)
	case version.Format == AttestedFormat:
		given = new(attestedJSON)
	case version.Format > AttestedFormat:
		return nil, fmt.Errorf("the proof has format %d, and this version reads only up to %d: upgrade kauri", version.Format, AttestedFormat)
	default:
		return nil, errors.New(`this is not a proof: it has no "format"; it may be the reply to a request that failed`)
	}
	if err := unmarshal(text, given, json.RejectUnknownMembers(true)); err != nil {
		return nil, err
	}
	if p, err = given.proof(); err != nil {
		return nil, err
	}
	if err := sameFields(text, p); err != nil {
		return nil, err
	}
	return p, nil
}

// unmarshal words its errors for someone who has the file, and not our types.
func unmarshal(text []byte, into any, options ...json.Options) error {
	err := json.Unmarshal(text, into, append(options, anyValue)...)
	bad, ok := errors.AsType[*json.SemanticError](err)
	switch {
	case !ok:
		return err
	case bad.Err != nil:
		return fmt.Errorf("field %.200q: %w", bad.JSONPointer, bad.Err)
	}
	return fmt.Errorf("field %.200q has the wrong type", bad.JSONPointer)
}

// sameFields requires a file to be its proof written out again, but for white space, escapes and the order of fields.
// So each field is there once, and says what Verify checks. Only within a value can both have a name twice.
func sameFields(text []byte, p *Proof) error {
	written := p.AppendJSON(nil)
	if bytes.Equal(written, bytes.TrimSpace(text)) {
		return nil
	}
	given, want := sortedTokens(text), sortedTokens(written)
	for {
		x, err := given.ReadToken()
		y, wantErr := want.ReadToken()
		if errors.Is(err, io.EOF) && errors.Is(wantErr, io.EOF) {
			return nil
		}
		if err == nil && wantErr == nil && x.Kind() == y.Kind() {
			// Format 1 has always let a tool respell its hashes and times, but not those of the transaction itself.
			if x.String() == y.String() || p.Attested == nil && respells(x.String(), y.String()) && !jsontext.Pointer("/transaction").Contains(want.StackPointer()) {
				continue
			}
		}
		// Of two names, the earlier is the one that the other side lacks, unless that side's object has ended.
		field, other := min(given.StackPointer(), want.StackPointer()), max(given.StackPointer(), want.StackPointer())
		if field.Contains(other) {
			field = other
		}
		return fmt.Errorf("field %.200q is missing or repeated, or does not fit the rest of this %s proof", field, p.Kind)
	}
}

// respells reports whether given is the same time as want, or the same hex in other letter case.
func respells(given, want string) bool {
	var x, y micros
	if x.UnmarshalText([]byte(given)) == nil && y.UnmarshalText([]byte(want)) == nil {
		return x == y
	}
	return new(hexBytes).UnmarshalText([]byte(want)) == nil && strings.EqualFold(given, want)
}

func sortedTokens(text []byte) *jsontext.Decoder {
	sorted, _ := jsontext.AppendFormat(nil, text, anyValue, jsontext.ReorderRawObjects(true)) // What is not JSON fails again in the decoder.
	return jsontext.NewDecoder(bytes.NewReader(sorted), anyValue)
}
