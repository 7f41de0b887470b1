//go:build sdks

package scenarios

import (
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

//go:embed organisations.txt
var organisations string

// addFirms makes the accounts of organisations.txt, and gives the folder of their keys. Two of three admins must then approve.
func (n *network) addFirms(t *testing.T) string {
	dir, binary := t.TempDir(), n.Replicas[0].Binary
	run(t, dir, nil, "openssl", "ecparam", "-genkey", "-name", "prime256v1", "-out", "oak.key")
	run(t, dir, nil, "openssl", "genpkey", "-algorithm", "EC", "-pkeyopt", "ec_paramgen_curve:P-256", "-out", "north.key")
	run(t, dir, nil, "openssl", "genpkey", "-algorithm", "EC", "-pkeyopt", "ec_paramgen_curve:P-256", "-out", "other.key")
	var ops []string
	firm := `"protected":true,"read":["test/"],"write":["test/"]`
	for name, rights := range map[string]string{"oak": firm, "elm": firm, "north": `"admin":true`, "south": `"admin":true`, "auditor": `"auditor":true`} {
		flag := "--key"
		if name == "oak" || name == "north" {
			flag = "--public"
		}
		ops = append(ops, fmt.Sprintf(`{"op":"put_account","account":{"name":%q,%s,"keys":[%q]}}`, name, rights, run(t, dir, nil, binary, "keygen", flag, name+".key")))
	}
	keys := []string{run(t, dir, nil, binary, "keygen", "--key", "pine.key"), run(t, dir, nil, binary, "keygen", "--public", "other.key")}
	ops = append(ops, fmt.Sprintf(`{"op":"put_account","account":{"name":"pine",%s,"threshold":2,"keys":[%q,%q]}}`, firm, keys[0], keys[1]))
	if err := os.WriteFile(filepath.Join(dir, "firms.json"), []byte(`{"ops":[`+strings.Join(ops, ",")+`]}`), 0o600); err != nil {
		t.Fatal(err)
	}
	run(t, dir, n.admin, binary, "tx", "firms.json")
	return dir
}

func (n *network) playOrganisations(t *testing.T, sdks map[string]installed, signOn string) {
	dir, parts := n.addFirms(t), map[string]string{}
	words := []string{"$OTHER_KEY", filepath.Join(dir, "other.key"), "$SIGN_ON", signOn, "$RULE_FILE", filepath.Join(dir, "rule.json")}
	for _, name := range []string{"oak", "elm", "pine", "north", "auditor"} {
		words = append(words, "$AS_"+strings.ToUpper(name), fmt.Sprintf(`"account": %q, "key": %q`, name, filepath.Join(dir, name+".key")))
	}
	for _, part := range strings.Split(strings.NewReplacer(words...).Replace(organisations), "\n== ")[1:] {
		name, lines, _ := strings.Cut(part, "\n")
		parts[name] = lines + "\n"
	}
	languages, plain := []string{"go", "python", "typescript", "asyncio"}, n.env
	defer func() { n.checked, n.env = false, plain }()
	for _, mode := range []string{"plain", "genesis"} {
		if n.checked = mode == "genesis"; n.checked {
			n.env = append(slices.Clone(plain), "GENESIS_FILE="+n.genesisFile())
		}
		for i, language := range languages {
			t.Run(mode+"/"+language, func(t *testing.T) {
				rule := mode + "-" + language
				if err := os.WriteFile(filepath.Join(dir, "rule.json"), fmt.Appendf(nil, `{"name":%q,"prefix":"test/%[1]s/ruled/","require":"false"}`, rule), 0o600); err != nil {
					t.Fatal(err)
				}
				n.play(t, sdks[language], "test/"+rule, n.choose(strings.ReplaceAll(parts["one SDK"], "$RULE", rule)))
				n.play(t, sdks[languages[(i+1)%len(languages)]], "test/"+rule, n.choose(parts["the next SDK"]))
			})
		}
	}
}
