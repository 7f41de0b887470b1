package release

import (
	"os/exec"
	"strings"
	"testing"
)

func TestTheCompatibilityCheckFollowsAMoveAndNothingElse(t *testing.T) {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("the check is a bash script")
	}
	const was, is = module + "internal/txn.", module + "ledger/txn."
	breaks := "- F: changed from func(" + was + "Account) to func(" + is + "Account, int)\n" +
		"- G: changed from " + was + "Account to " + is + "Member\n" +
		"- H: changed from " + was + "Account to " + module + "ledger/effects.Account\n" +
		"- I: removed\n"
	follow := exec.CommandContext(t.Context(), "bash", "compatible", "follow")
	follow.Stdin = strings.NewReader("- E: changed from func([]" + was + "Account) error to func([]" + is + "Account) error\n" + breaks)
	if out, err := follow.CombinedOutput(); err != nil || string(out) != strings.ReplaceAll(breaks, was, is) {
		t.Errorf("%v:\n%s", err, out)
	}
}
