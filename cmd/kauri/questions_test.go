package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestRangesManyKeysAndTimes(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true}).admin()
	var first sdk.Receipt
	if err := json.Unmarshal([]byte(u.run("put", "a", "old", "--json")), &first); err != nil {
		t.Fatal(err)
	}
	for _, key := range []string{"a", "b", "c", "d"} {
		u.run("put", key, "new")
	}
	at := first.Time.Format(time.RFC3339Nano)
	for want, args := range map[string][]string{
		"old": {"get", "a", "--at", at},
		"KEY  VERSION  VALUE\na    1        \"old\"":                         {"list", "--at", at},
		"KEY  VERSION\nc    4\nb    3":                                       {"list", "--start", "b", "--end", "d", "--reverse", "--keys-only"},
		"KEY  VERSION  VALUE\nz    0        (absent)\nb    3        \"new\"": {"get", "z", "b"},
		`{"key":"a","value":"old","version":1,"height":1}` + "\nnull":        {"get", "a", "b", "--json", "--at", at},
	} {
		if got := strings.TrimSpace(u.run(args...)); got != want {
			t.Errorf("%v printed\n%s\nwant\n%s", args, got, want)
		}
	}
	// A time has no trailing zeros, so its column may be padded.
	if history := u.run("history", "a"); !strings.HasSuffix(strings.Join(strings.Fields(history), " "), `"old" `+at+" admin - -") {
		t.Errorf("the history does not end with the write at %s:\n%s", at, history)
	}
	u.sees(fmt.Sprintf(`"time":%q,"id":%q,"account":"admin"`, at, first.ID), "history", "a", "--json")
	u.sees(fmt.Sprintf(`"time":%q,"account":"admin"`, at), "watch", "--from", "1", "--limit", "1", "--json")
	u.isRefused("lower bound", "list", "--start", "d", "--end", "b", "--reverse")
	u.isRefused("before the ledger was founded", "get", "a", "--at", "1999-01-01 12:00")
	expectOneLine(t, exitUsage, "give a date and a time", "get", "a", "--at", "Friday")
	expectOneLine(t, exitUsage, "one key", "get", "a", "b", "--raw")
}

func TestMoments(t *testing.T) {
	t.Setenv("TZ", "Europe/Berlin")
	for text, want := range map[string]string{
		"2030-01-31T17:00:00.25Z":   "2030-01-31T17:00:00.25Z",
		" 2030-01-31t17:00z\r":      "2030-01-31T17:00:00Z",
		"2030-01-31 17:00":          "2030-01-31T16:00:00Z",
		"2030-07-31 7:00:01":        "2030-07-31T05:00:01Z",
		"2030-01-31 17:00:00+13":    "2030-01-31T04:00:00Z",
		"2030-01-31 17:00:00 -0130": "2030-01-31T18:30:00Z",
		"2030-10-27 03:30":          "2030-10-27T02:30:00Z",
		"2030-10-27 02:30":          "twice or never",
		"2030-03-31 02:30":          "twice or never",
		"2030-01-31":                "a date and a time",
		"2030-02-30 12:00":          "a date and a time",
		"31/01/2030 12:00":          "a date and a time",
	} {
		got, err := parseMoment(text, localZone)
		if err == nil && got.UTC().Format(time.RFC3339Nano) != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q is %v, %v; want %s", text, got.UTC(), err, want)
		}
	}
}

func TestALocalTimeNeedsAZoneThatIsKnown(t *testing.T) {
	for _, zone := range []string{"Asia/Tokio", "JST-9", "Local", ":/no/such/zone"} {
		t.Setenv("TZ", zone)
		expectOneLine(t, exitUsage, "local zone", "get", "a", "--at", "2030-01-31 17:00")
		if _, err := parseMoment("2030-01-31 17:00+09:00", localZone); err != nil {
			t.Errorf("with its own offset: %v", err)
		}
	}
}

func TestTheBinaryHasItsOwnZoneData(t *testing.T) {
	imports, err := exec.Command("go", "list", "-f", "{{.Imports}}", ".").Output()
	if err != nil || !bytes.Contains(imports, []byte("time/tzdata")) {
		t.Errorf("%v: it imports %s", err, imports)
	}
}

func TestABlocksPrintedTimeSelectsIt(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	for i := range 3 {
		u.run("put", "k", fmt.Sprint("at ", i+1))
	}
	for _, row := range strings.Split(u.run("blocks", "--from", "1", "--limit", "2"), "\n")[1:] {
		cells := strings.Fields(row)
		u.sees("at "+cells[0], "get", "k", "--at", cells[1])
	}
}

func TestEveryReadAnswersLocallyWithNoQuorum(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 4, Closed: true}).admin()
	u.flags[1] = u.network.URLs()[0]
	u.run("put", "k", "1", "--nonce", "n")
	u.run("rule", "put", u.file("rule.json", `{"name":"r","prefix":"x/","require":"true"}`))
	noError(t, errors.Join(u.network.SetRunning(2, false), u.network.SetRunning(3, false)))
	for _, line := range []string{
		"get k", "list", "history k", "export", "blocks", "receipt --nonce n", "member list", "account list", "account show admin",
		"rule list", "rule list --proof", "rule show r", "status", "tree", "watch --from 1 --limit 1",
	} {
		u.run(append(strings.Fields(line), "--local")...)
	}
	u.sees("replica-3", "member", "list")
}

func TestAReplicasAdviceNamesFlagsThatTheCommandHas(t *testing.T) {
	const detail = "no quorum; try another, or add ?consistency=local to accept a stale answer"
	for cmd, want := range map[*cobra.Command]string{
		newGetCommand():    "no quorum; try another, or give --local to accept a stale answer (no_quorum)",
		newImportCommand(): "no quorum; try another (no_quorum)",
	} {
		if got := (&session{cmd: cmd}).advise(&sdk.Error{Code: "no_quorum", Detail: detail}); got.Error() != want {
			t.Errorf("%s: %v", cmd.Name(), got)
		}
	}
}

func TestThePastIsAskedOfAReplicaThatKeepsIt(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 4, Configure: func(id chain.ID, config *server.Config) {
		if id < 3 {
			config.RetainBlocks = 2
		}
	}})
	u.run("put", "quiet", "old")
	u.run("put", "quiet", "new")
	first := user{t: t, flags: []string{"--url", u.network.URLs()[0], "--timeout", "1m"}}
	for {
		if _, _, stderr := kauri(t, append([]string{"blocks", "2"}, first.flags...)...); strings.Contains(stderr, "pruned") {
			break
		}
		u.run("put", "busy", "x")
	}
	for _, line := range []string{"history quiet", "get quiet --height 1", "export --height 1", "watch quiet --from 1 --limit 1"} {
		u.sees("old", strings.Fields(line)...)
		first.isRefused("pruned", strings.Fields(line)...)
	}
}

func TestAWatchsPlaceMovesWhileItsPrefixIsQuiet(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	u.run("put", "busy", "x")
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var place sdk.Step
	execute(ctx, append([]string{"watch", "quiet", "--from", "1", "--progress", "--json"}, u.flags...), nil, writerFunc(func(line []byte) {
		if json.Unmarshal(line, &place) != nil || place.Version == 1 {
			stop()
		}
	}), t.Output())
	u.run("put", "quiet", "next")
	u.sees("next", "watch", "quiet", "--from", fmt.Sprint(place.Version+1), "--after-block", place.Block, "--limit", "1")
	u.isRefused("block_not_found", "watch", "quiet", "--from", "2", "--after-block", strings.Repeat("0", 64))
}

// A hesitation does something before it answers.
type hesitation struct {
	before func()
	io.Reader
}

func (h *hesitation) Read(p []byte) (int, error) {
	if h.before != nil {
		h.before()
		h.before = nil
	}
	return h.Reader.Read(p)
}

func TestDeletingAPrefixAsksFirstAndLeavesWhatIsNewer(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Configure: func(_ chain.ID, config *server.Config) { config.RetainBlocks = 2 }})
	var rows strings.Builder
	for i := range 900 {
		// Five hundred of these, escaped, are more than a transaction holds.
		fmt.Fprintf(&rows, `{"key":"c/%04d%s","value":1}`+"\n", i, strings.Repeat(`\u0001`, 400))
	}
	u.run("import", u.file("rows.jsonl", rows.String()+`{"key":"c/changed","value":1}`+"\n"+`{"key":"d","value":1}`+"\n"))
	answer := func(stdin io.Reader, wantStatus int, want ...string) {
		t.Helper()
		var out bytes.Buffer
		status := execute(t.Context(), append([]string{"delete", "--prefix", "c/"}, u.flags...), stdin, &out, &out)
		for _, piece := range want {
			if status != wantStatus || !strings.Contains(out.String(), piece) {
				t.Fatalf("status %d: %s; want %s", status, &out, piece)
			}
		}
	}
	answer(strings.NewReader(""), exitFailed, "901 keys under c/", "not atomic", "--yes")
	answer(strings.NewReader("\n"), exitFailed, "901 keys", "not yes")
	meanwhile := func() {
		kauri(t, append([]string{"put", "c/changed", "2"}, u.flags...)...)
		kauri(t, append([]string{"put", "c/added", "2"}, u.flags...)...)
	}
	answer(&hesitation{meanwhile, strings.NewReader("Y\r\n")}, exitDone, "901 keys", "deleted 900 keys; others have changed the other 1")
	if rows := strings.Fields(u.run("list", "--keys-only")); len(rows) != 8 || rows[2] != "c/added" || rows[4] != "c/changed" || rows[6] != "d" {
		t.Errorf("left: %.200q", rows)
	}
	u.sees(`{"counted":1,"deleted":1}`, "delete", "--prefix=c/a", "--yes", "--json")
	u.sees("deleted 1 key", "delete", "c/", "--prefix", "-y")
	u.sees("deleted 0 keys", "delete", "--prefix", "c/")
	expectOneLine(t, exitUsage, "every key", "delete", "--prefix", "", "--yes", "--url", u.network.URLs()[0])
}
