package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func addIdentityFlag(cmd *cobra.Command) {
	cmd.Flags().StringArray("identity", nil, "`file` with an age identity, to open sealed values with; repeat for more (default $KAURI_IDENTITY)")
}

func addSealForFlag(cmd *cobra.Command) {
	cmd.Flags().StringSlice("seal-for", nil, "`accounts` that alone can open the value. It needs --genesis, or each as NAME=RECIPIENT")
}

// readersOf gives the accounts that --seal-for names, or nil.
func readersOf(cmd *cobra.Command) (readers []string) {
	given, _ := cmd.Flags().GetStringSlice("seal-for")
	for _, text := range given {
		if name, _, _ := strings.Cut(text, "="); !slices.Contains(readers, strings.TrimSpace(name)) {
			readers = append(readers, strings.TrimSpace(name))
		}
	}
	return readers
}

// configureSealing reads --identity and --seal-for, if the command has them.
func configureSealing(cmd *cobra.Command, config *sdk.Config) error {
	readers, _ := cmd.Flags().GetStringSlice("seal-for")
	config.Recipients = map[string][]string{}
	for _, text := range readers {
		if name, recipient, given := strings.Cut(text, "="); given {
			name = strings.TrimSpace(name)
			config.Recipients[name] = append(config.Recipients[name], strings.TrimSpace(recipient))
		}
	}
	paths, err := cmd.Flags().GetStringArray("identity")
	if fallback := os.Getenv("KAURI_IDENTITY"); err == nil && len(paths) == 0 && fallback != "" {
		paths = []string{fallback}
	}
	for _, path := range paths {
		if strings.HasPrefix(path, "AGE-SECRET-KEY-") {
			return usagef("--identity takes the name of a file, and not the secret itself")
		}
		identities, err := await(cmd.Context(), sdk.ReadIdentities, path)
		if err != nil {
			return err
		}
		config.Identities = append(config.Identities, identities...)
	}
	return nil
}

// earlierSealing settles a run whose outcome was unknown. Sealing again would give other content, which the nonce refuses.
// A nonce that the user chose gets that refusal, since nothing here could tell whether the value is the same.
func earlierSealing(s *session, nonce, key string) (sdk.Receipt, bool) {
	if !strings.HasPrefix(nonce, ownNoncePrefix) {
		return sdk.Receipt{}, false
	}
	return (&submission{nonce: nonce}).earlierRun(s, func(op txn.Op) bool { return op.Key == key && op.BringsBody() })
}

// shownSealed says in a table's cell what is known of a sealed value.
func shownSealed(change sdk.Change) string {
	seal := change.Sealed
	text := "(sealed for " + oneLine(strings.Join(seal.Readers, ", ")) + ")"
	if e := seal.Erased; e != nil {
		text = fmt.Sprintf("(erased by %s at %s)", shown(e.Account), e.Time.Format(time.RFC3339))
	} else if change.Err() == nil {
		text = shownValue(sdk.Change{Value: change.Value}) + " " + text
	}
	if string(seal.Clear.JSON) != "null" {
		text += " clear: " + shownValue(sdk.Change{Value: seal.Clear})
	}
	return text
}

// An apiChange is a change as the API spells it, where "value" is always the clear part. What was opened is inside "sealed".
type apiChange struct {
	sdk.Change
	Sealed *apiSeal `json:"sealed,omitempty"`
}

type apiSeal struct {
	*sdk.Seal
	sdk.Value
	Unopened string `json:"unopened,omitempty"`
}

// split leaves the clear part in a change, and gives the rest.
func split(change *sdk.Change) *apiSeal {
	if change.Sealed == nil {
		return nil
	}
	seal := &apiSeal{Seal: change.Sealed, Value: change.Value}
	if err := change.Err(); err != nil {
		seal.Unopened = err.Error()
	}
	change.Value = change.Sealed.Clear
	return seal
}

func apiChanges(changes []sdk.Change) (list []apiChange) {
	for _, change := range changes {
		seal := split(&change)
		list = append(list, apiChange{change, seal})
	}
	return list
}

// inAPIForm gives what to print as JSON for a value that may hold sealed ones.
func inAPIForm(value any) any {
	switch v := value.(type) {
	case *sdk.Item:
		if v != nil {
			return inAPIForm(*v)
		}
	case sdk.Item:
		if seal := split(&v.Change); seal != nil {
			return struct {
				sdk.Item
				Sealed *apiSeal `json:"sealed"`
			}{v, seal}
		}
	case sdk.Change:
		return apiChanges([]sdk.Change{v})[0]
	case sdk.Step:
		return struct {
			sdk.Step
			Changes []apiChange `json:"changes"`
		}{v, apiChanges(v.Changes)}
	}
	return value
}

// openProposal opens what it can of a proposal's sealed values. A reader that is signing must open its own.
func openProposal(s *session, signed *txn.Signed, signing bool) ([]sdk.Change, error) {
	if !signing && len(s.config.Identities) == 0 {
		return nil, nil
	}
	p := new(sdk.Proposal)
	if err := p.UnmarshalJSON(signed.AppendJSON(nil)); err != nil {
		return nil, err
	}
	opened, err := s.OpenProposal(s.ctx, p)
	if err == nil && signing {
		err = s.MayApprove(p, opened)
	}
	return opened, err
}

func sealingFacts(sealing *txn.Sealing) []any {
	switch {
	case sealing == nil:
		return nil
	case sealing.Keep:
		return []any{"  keeping", "the sealed value that the key has then"}
	}
	return []any{"  sealed for", fmt.Sprintf("%s, in a body of %d bytes with the digest %s", strings.Join(sealing.Readers, ", "), sealing.Size, sealing.SHA256)}
}

// openedFacts cuts nothing, since no other line has these values.
func openedFacts(opened []sdk.Change) (facts []any) {
	for _, change := range opened {
		if err := change.Err(); err != nil {
			facts = append(facts, "NOT OPENED", shownKey(change.Key)+": "+oneLine(err.Error()))
			continue
		}
		text, _ := txn.Marshal(change.Value) // It was read from JSON.
		facts = append(facts, "opened", shownKey(change.Key)+"  "+oneLine(string(text[1:len(text)-1])))
	}
	return facts
}
