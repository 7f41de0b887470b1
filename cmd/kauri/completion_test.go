package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestTheShellOffersFilesOnlyWhereOneIsTaken(t *testing.T) {
	const files, none = cobra.ShellCompDirectiveDefault, cobra.ShellCompDirectiveNoFileComp
	for line, want := range map[string]cobra.ShellCompDirective{
		"get": none, "account show": none, "member remove": none, "rule delete": none,
		"tx": files, "member add": files, "rule put": files, "get --key": files, "audit --dir": files,
	} {
		var out, diagnostics strings.Builder
		execute(t.Context(), append(strings.Fields("__complete "+line), ""), strings.NewReader(""), &out, &diagnostics)
		if !strings.HasSuffix(out.String(), fmt.Sprintf(":%d\n", want)) {
			t.Errorf("kauri %s: the completion is %q, and should end in directive %d", line, out.String(), want)
		}
	}
}
