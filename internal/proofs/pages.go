package proofs

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Next is the JSON of the page's next: null, or what the request for the next page takes.
func (s *Statement) Next() string {
	q, a := &s.Question, &s.Answer
	switch items := len(a.Items); {
	case !a.More:
	case q.Kind == List && items > 0:
		return q.ListCursor(a.Height, a.Items[items-1].Key).JSON()
	case q.Kind == History && items > 0:
		return Cursor{At: a.Items[items-1].Version, Key: a.Items[items-1].Key}.JSON()
	case q.Kind == Accounts && len(a.Accounts) > 0:
		return Cursor{Key: a.Accounts[len(a.Accounts)-1].Name}.JSON()
	case q.Kind == Blocks && len(a.Headers) > 0:
		return strconv.FormatUint(a.Headers[len(a.Headers)-1].Height+1, 10)
	}
	return "null"
}

// IsFirstPage is false for a page of a list or a history that begins after another.
func (s *Statement) IsFirstPage() bool {
	return s.Question.After == "" && (s.Question.Kind != History || s.Question.From == 0)
}

// Follows checks that a page of a list or a history is the one after another, so that together they leave nothing out.
func (s *Statement) Follows(before *Statement) error {
	want := before.Question
	if want.Kind != List && want.Kind != History || before.Next() == "null" {
		return errors.New("nothing follows the page before it")
	}
	position, _ := ParseCursor(strings.Trim(before.Next(), `"`)) // Next has just made it.
	if want.Limit = s.Question.Limit; want.Kind == List {
		want.After, want.Height = position.Key, &position.At
	} else {
		want.From = position.At
	}
	switch {
	case s.Account != before.Account:
		return fmt.Errorf("it is for account %q, and the page before for %q", s.Account, before.Account)
	case !bytes.Equal(s.Question.Append(nil), want.Append(nil)):
		return errors.New("it does not begin where the page before ends")
	case s.Height < before.Height:
		return errors.New("it is older than the page before")
	case want.Kind == List && !slices.Equal(s.Answer.Readable, before.Answer.Readable):
		return errors.New("the account's rights changed between the two pages")
	}
	return nil
}
