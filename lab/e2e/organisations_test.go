//go:build e2e

package e2e

import "testing"

func TestThePageOnOrganisationsRunsAsWritten(t *testing.T) {
	followPage(t, "organisations.md",
		`at present +there is no rule once`, "approved by north, south", `withdrawn +[0-9a-f]{64}`, "approved by north, west",
		`delete_rule once +north +north, west`, `put_account west +west +south, west`, `approved by +north, west`)
}
