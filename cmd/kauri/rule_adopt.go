package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func parseAdoption(text string) (*txn.Adoption, error) {
	number, sum, _ := strings.Cut(text, ":")
	keys, keysErr := strconv.Atoi(number)
	total, totalErr := txn.ParseDecimal(sum)
	if keysErr != nil || totalErr != nil {
		return nil, usagef("--adopt takes the number of keys and their total, such as 3:250.75")
	}
	return &txn.Adoption{Keys: keys, Total: total}, nil
}

// checkAdoption tells the proposer what the ledger would, before anyone has approved in vain.
// It never fills in what it counts, since that may hold the very write which nobody meant to adopt.
func (s *session) checkAdoption(put *txn.Admin) error {
	prefix := put.Rule.Prefix
	inForce, err := s.Rules(s.ctx)
	conserved := slices.ContainsFunc(inForce, func(r sdk.Rule) bool {
		return (&txn.Rule{Prefix: r.Prefix, Conserve: r.Conserve, ConserveBy: r.ConserveBy}).ConservesAllOf(&put.Rule)
	})
	if err != nil || conserved && put.Adopt == nil {
		return err
	}
	found := txn.Adoption{Total: "0"}
	for item, err := range s.List(s.ctx, prefix) {
		if err != nil {
			return err
		}
		number, _ := txn.Number(string(item.Bytes()))
		var fits bool
		if found.Total, fits = found.Total.Plus(number); !fits || found.Keys == txn.MaxAdoptedKeys {
			return fmt.Errorf("a rule adopts at most %d keys, with a total of at most %d digits, and there is more under %q; delete some, or choose another prefix (not_adopted)",
				txn.MaxAdoptedKeys, txn.MaxDigits, prefix)
		}
		found.Keys++
	}
	if found != *cmp.Or(put.Adopt, &txn.Adoption{Total: "0"}) {
		return fmt.Errorf("the keys under %q number %d and total %s, and the rule would make money of them; list them, and if they are right, give --adopt %[2]d:%[3]s (not_adopted)",
			prefix, found.Keys, found.Total)
	}
	return nil
}
