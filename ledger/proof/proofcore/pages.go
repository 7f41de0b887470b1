package proofcore

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/internal/files/textfile"
)

// Next is the JSON of the page's next: null, or what the request for the next page takes.
func (s *Statement) Next() string {
	q, a := &s.Question, &s.Answer
	switch items := len(a.Items); {
	case !a.More:
	case q.Kind == List && items > 0:
		return q.ListCursor(a.Height, a.Items[items-1].Key).JSON()
	case q.Kind == History && items > 0 && len(q.Keys) > 0:
		return q.HistoryCursor(a.Items[items-1].Version).JSON()
	case (q.Kind == Governance || q.Kind == Proposals) && items > 0:
		return Cursor{Key: a.Items[items-1].Key}.JSON()
	case q.Kind == Accounts && len(a.Accounts) > 0:
		return Cursor{Key: a.Accounts[len(a.Accounts)-1].Name}.JSON()
	case q.Kind == Blocks && len(a.Headers) > 0:
		return strconv.FormatUint(a.Headers[len(a.Headers)-1].Height+1, 10)
	}
	return "null"
}

// IsFirstPage is false for a page of a list or a history that begins after another.
func (s *Statement) IsFirstPage() bool {
	return s.Question.After == "" && (s.Question.Kind != History || s.Question.From == 0 && s.Question.Above == 0)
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
		want.goOnFrom(position.At)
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

// VerifyFile checks a saved proof, or the pages of a list or a history one after another, however an editor saved them.
// The pages need not begin with the first or end with the last, so the caller must look at how far they reach.
func (v *Verifier) VerifyFile(file []byte) (pages []*Proof, err error) {
	text, err := textfile.Decode(file)
	if err != nil {
		return nil, err
	}
	for documents := json.NewDecoder(bytes.NewReader(text)); ; {
		var document json.RawMessage
		if err := documents.Decode(&document); err == io.EOF && pages != nil {
			break
		} else if err != nil {
			return nil, fmt.Errorf("this is not a proof's JSON: %w", err)
		}
		p, err := Parse(document)
		if err != nil {
			return nil, onPage(len(pages), err)
		}
		pages = append(pages, p)
	}
	// The last page goes first, since it may show that the epoch of an earlier one had ended.
	for i, p := range slices.Backward(pages) {
		switch err = v.Verify(p); {
		case err != nil || i == 0:
		case p.Attested == nil || pages[i-1].Attested == nil:
			err = errors.New("a file holds one proof, or the pages of one list or history")
		default:
			err = p.Attested.Follows(&pages[i-1].Attested.Statement)
		}
		if err != nil {
			return nil, onPage(i, err)
		}
	}
	return pages, nil
}

func onPage(index int, err error) error {
	if index == 0 {
		return err
	}
	return fmt.Errorf("page %d: %w", index+1, err)
}
