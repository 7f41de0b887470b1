package main

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// eachEdit changes every field beneath a value in turn, calls check, and puts the field back.
func eachEdit(t *testing.T, v reflect.Value, path string, check func(path string)) {
	before := reflect.New(v.Type()).Elem()
	before.Set(v)
	switch {
	case v.Type() == reflect.TypeFor[time.Time]():
		v.Set(reflect.ValueOf(v.Interface().(time.Time).Add(time.Microsecond)))
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			eachEdit(t, v.Field(i), path+"."+v.Type().Field(i).Name, check)
		}
		return
	case v.Kind() == reflect.Slice || v.Kind() == reflect.Array:
		if v.Len() == 0 {
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		}
		eachEdit(t, v.Index(v.Len()-1), path+"[]", check)
		return
	case v.Kind() == reflect.Pointer:
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		eachEdit(t, v.Elem(), path, check)
		return
	case v.Kind() == reflect.Bool:
		v.SetBool(!v.Bool())
	case v.Kind() == reflect.String:
		v.SetString(v.String() + "\u200b")
	case v.CanInt():
		v.SetInt(v.Int() + 1)
	case v.CanUint():
		v.SetUint(v.Uint() + 1)
	default:
		t.Fatalf("%s is a %v, which this test must learn to change", path, v.Kind())
	}
	check(path)
	v.Set(before)
}

func TestEveryFieldOfAGenesisIsShown(t *testing.T) {
	genesis := ledger.NewGenesis(time.Unix(1e9, 0), []txn.Member{{Role: txn.Validator}})
	describe := func() string {
		var text strings.Builder
		if err := describeGenesis(&text, genesis); err != nil {
			t.Fatal(err)
		}
		return text.String()
	}
	// The first pass gives each list an item.
	eachEdit(t, reflect.ValueOf(genesis).Elem(), "", func(string) {})
	original := describe()
	eachEdit(t, reflect.ValueOf(genesis).Elem(), "Genesis", func(path string) {
		if edited := describe(); edited == original || strings.Contains(edited, "\u200b") {
			t.Errorf("a change to %s cannot be seen in\n%s", path, edited)
		}
	})
}
