package main

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/server/settings"
)

// Each release has such a file, in which a line is a name and, after a tab, what a user may count on.
const pinnedNames = "../../lab/release/pinned%s/names.txt"

var pin = flag.Int("pin", 0, "write the list of names for the release of this number")

func TestEveryReleasedNameStillWorks(t *testing.T) {
	now := promises{}
	now.addCommand(newRootCommand())
	now.addSettings(t)
	now.addClientVariables(t)
	now.addMetrics(t)
	if *pin > 0 {
		var lines []string
		for name, promise := range now {
			lines = append(lines, strings.TrimSpace(name+"\t"+promise)+"\n")
		}
		slices.Sort(lines)
		file := fmt.Sprintf(pinnedNames, fmt.Sprint("-", *pin))
		if _, err := os.Stat(file); err == nil {
			t.Fatalf("%s exists, and what a release has pinned is never written again", file)
		}
		if err := os.WriteFile(file, []byte(strings.Join(lines, "")), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	var released []byte
	for _, file := range must(filepath.Glob(fmt.Sprintf(pinnedNames, "*"))) {
		released = append(released, must(os.ReadFile(file))...)
	}
	if len(released) == 0 {
		t.Fatal("no names are pinned")
	}
	removed := strings.Split(string(must(os.ReadFile("../../lab/release/removed.txt"))), "\n")
	for line := range strings.Lines(string(released)) {
		name, was, _ := strings.Cut(strings.TrimSpace(line), "\t")
		_, typed, _ := strings.Cut(name, " ")
		command, _, _ := strings.Cut(typed, " -")
		if slices.Contains(removed, typed) || slices.Contains(removed, command) {
			continue
		}
		if is, exists := now[name]; !exists {
			t.Errorf("the %s was released, and is gone", name)
		} else if is != was {
			t.Errorf("the %s has changed\nreleased: %s\nnow:      %s", name, was, is)
		}
	}
}

type promises map[string]string

func describeFlag(f *pflag.Flag) string {
	return fmt.Sprintf("%s, default %q", cmp.Or(f.Value.Type(), "text"), f.DefValue)
}

func (p promises) addCommand(command *cobra.Command) {
	path, required := command.CommandPath(), ""
	add := func(f *pflag.Flag) {
		p["flag "+path+" --"+f.Name] = describeFlag(f)
		if f.Shorthand != "" {
			p["flag "+path+" -"+f.Shorthand] = "--" + f.Name
		}
		// A new flag breaks a script only if it must be given.
		if f.Annotations[cobra.BashCompOneRequiredFlag] != nil {
			required += " needs --" + f.Name
		}
	}
	command.LocalFlags().VisitAll(add)
	command.InheritedFlags().VisitAll(add)
	p["command "+path] = strings.TrimSpace(required)
	for _, alias := range command.Aliases {
		p["command "+command.Parent().CommandPath()+" "+alias] = path
	}
	for _, child := range command.Commands() {
		p.addCommand(child)
	}
}

// addSettings lists a key or a variable only if the loader heeds it.
func (p promises) addSettings(t *testing.T) {
	dir := t.TempDir()
	defaults := server.DefaultConfig(dir)
	heeds := func(file string, environ ...string) bool {
		if err := os.WriteFile(folder.Config(dir), []byte(file), 0o600); err != nil {
			t.Fatal(err)
		}
		config, err := settings.Load(dir, environ, nil)
		if err != nil {
			return !strings.Contains(err.Error(), "there is no setting")
		}
		return !reflect.DeepEqual(config, defaults)
	}
	settings.Flags(&defaults).VisitAll(func(f *pflag.Flag) {
		key := strings.ReplaceAll(f.Name, "-", "_")
		if heeds(key + ` = "7"`) {
			p["setting "+key] = describeFlag(f)
		}
		if variable := "KAURI_" + strings.ToUpper(key); heeds("", variable+"=7") {
			p["variable "+variable] = ""
		}
	})
}

func (p promises) addClientVariables(t *testing.T) {
	files, _ := filepath.Glob("*.go")
	for _, file := range slices.DeleteFunc(files, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
		source, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, read := range regexp.MustCompile(`(?:Getenv|LookupEnv)\("(KAURI_\w+)"\)`).FindAllSubmatch(source, -1) {
			p["variable "+string(read[1])] = ""
		}
	}
}

// addMetrics leaves out those of Go's runtime and of the process, which are not ours to keep.
func (p promises) addMetrics(t *testing.T) {
	response, err := http.Get(devnet.ForTest(t, devnet.Options{Replicas: 4}).URLs()[0] + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	served, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	for _, family := range regexp.MustCompile(`# TYPE (\w+) (\w+)\n(.*)`).FindAllStringSubmatch(string(served), -1) {
		name, kind, sample := family[1], family[2], family[3]
		if strings.HasPrefix(name, "kauri_go_") || strings.HasPrefix(name, "kauri_process_") {
			continue
		}
		p["metric "+name] = kind
		for _, label := range regexp.MustCompile(`(\w+)="`).FindAllStringSubmatch(sample, -1) {
			p["label "+label[1]+" of "+name] = ""
		}
	}
}
