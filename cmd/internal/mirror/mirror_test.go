//go:build postgres && linux

package mirror

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// startLedger starts a replica for each number of blocks to retain.
func startLedger(t testing.TB, dir string, retain ...uint64) (*devnet.Network, *book) {
	network := devnet.ForTest(t, devnet.Options{
		Dir: dir, Replicas: len(retain), Log: slog.New(slog.DiscardHandler),
		Configure: func(id chain.ID, config *server.Config) { config.RetainBlocks = retain[id] },
	})
	return network, newBook(t, sdk.Config{URLs: network.URLs(), Account: folder.AdminName, Key: network.AdminKey()})
}

// A running is a mirror in the test's process.
type running struct {
	t      testing.TB
	cancel context.CancelFunc
	done   chan struct{}
	err    error

	mu    sync.Mutex
	notes string
	lag   Lag
}

func start(ledger sdk.Config, d tables, prefix string) *running {
	target, err := ParseTarget(d.url)
	must(d.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	r := &running{t: d.t, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(r.done)
		r.err = Run(ctx, Config{
			Ledger: ledger, Prefix: prefix, To: target,
			Note:   func(text string) { r.mu.Lock(); r.notes += text + "\n"; r.mu.Unlock() },
			Report: func(lag Lag) { r.mu.Lock(); r.lag = lag; r.mu.Unlock() },
		})
	}()
	d.t.Cleanup(func() {
		if r.stop(); d.t.Failed() {
			d.t.Log(r.notes, r.err)
		}
	})
	return r
}

func (r *running) stop() { r.cancel(); <-r.done }

func (r *running) until(what string, holds func() bool) {
	r.t.Helper()
	eventually(r.t, what, func() bool { r.mu.Lock(); defer r.mu.Unlock(); return holds() })
}

func (r *running) says(text string) {
	r.t.Helper()
	r.until("the mirror says "+text, func() bool { return strings.Contains(r.notes, text) })
}

func (r *running) refuses(text string) {
	r.t.Helper()
	eventually(r.t, "the mirror refuses", func() bool {
		select {
		case <-r.done:
			return true
		default:
			return false
		}
	})
	if r.err == nil || !strings.Contains(r.err.Error(), text) || strings.Contains(r.err.Error()+r.notes, password) {
		r.t.Fatalf("the mirror ended with %v, want %q", r.err, text)
	}
}

// awkward is every kind of key and value that SQL finds hard.
func awkward() (changes []sdk.Change) {
	random := rand.New(rand.NewPCG(1, 2))
	incompressible := func(alphabet string) string {
		key := make([]byte, 1024)
		for i := range key {
			key[i] = alphabet[random.IntN(len(alphabet))]
		}
		return string(key)
	}
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789!#$%&()*+,-./:;<=>?@[]^_{|}~"
	for i, key := range []string{
		"a\x00b", "a\x1ab", "\x00\x1a", "\x1a\x00", "\x00", "'); DROP TABLE kauri_items; --", `{"a",NULL}\`, "NULL", " ", "é", "e\u0301", "😀\uFFFF",
		incompressible(letters), incompressible(letters + "\x00"), incompressible(letters + strings.Repeat("\x00", 400)),
	} {
		changes = append(changes, put(key, fmt.Sprint(i)))
	}
	for _, text := range []string{`null`, `"\u0000"`, `{"\u0000":1}`, `["\ud800"]`, `{"a":1,"a":2}`, `"\\u0000"`, `1e131071`, `1e131072`, `1e-16384`, `[1,{"a":1E-99999999999}]`, strings.Repeat("9", 131073)} {
		changes = append(changes, put(fmt.Sprint("json/", len(changes)), text))
	}
	return append(changes,
		put("order", `{"b":1.10,"a":[9007199254740993,1e2,"\ud83d\ude00"]}`), put("empty", `""`),
		put("deep", strings.Repeat("[", 100)+strings.Repeat("]", 100)), put("large", `"`+strings.Repeat("x", 1<<20)+`"`),
		sdk.Change{Key: "bytes", Value: sdk.Value{Binary: []byte{0xff, 0, 0xfe}}})
}

func TestEveryKeyAndValueArrives(t *testing.T) {
	t.Parallel()
	_, b := startLedger(t, "", 0)
	d := shared.newDatabase(t)
	// Neither of these may change what is stored.
	d.exec("DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET client_encoding = LATIN1', current_database()); END $$")
	start(b.config, tables{t, d.url + "&default_query_exec_mode=simple_protocol"}, "")
	b.write(awkward()...)
	b.check(d, "")
	d.expect(`SELECT value IS NULL, value_text, value_bytes FROM kauri_items WHERE key = 'bytes' OR value_text IN ('"\u0000"', 'null', '1e131072') ORDER BY 2`,
		`t|"\u0000"|\x00`+"\nt|1e131072|\nf|null|\n"+`t||\xff00fe`)

	b.write(del("a\x00b"), del("\x1a\x00"), del("absent"), put("bytes", "1"), put("order", `"\u0000"`))
	if b.check(d, "") != 1 {
		t.Error("the history has a gap")
	}
}

func TestPostgreSQLAgreesOnWhatJSONBHolds(t *testing.T) {
	t.Parallel()
	target, err := ParseTarget(shared.newDatabase(t).url)
	must(t, err)
	db, err := connect(t.Context(), target)
	must(t, err)
	defer db.close()
	for text, fits := range jsonbCases {
		if _, err := db.conn.Exec(t.Context(), "SELECT $1::text::jsonb IS NULL", text); (err == nil) != fits {
			t.Errorf("%.40s: %v", text, err)
		}
	}
}

func TestRowsAndPositionCommitTogether(t *testing.T) {
	t.Parallel()
	_, b := startLedger(t, "", 0)
	d := shared.newDatabase(t)
	m := start(b.config, d, "")
	d.await(b.write(put("a", "1")).Version)
	// Deletions are the last that a batch writes.
	d.exec("CREATE TABLE pins (key text COLLATE \"C\", key_bytes bytea, FOREIGN KEY (key, key_bytes) REFERENCES kauri_items); INSERT INTO pins VALUES ('a', '')")
	b.write(put("b", "2"), del("a"))
	m.refuses("SQLSTATE 23503")
	m.refuses(`the deletion of key "a" at version 2`)
	d.expect("SELECT version FROM kauri_mirror UNION ALL SELECT count(*) FROM kauri_history", "1\n1")
	d.exec("DROP TABLE pins")
	start(b.config, d, "")
	b.check(d, "")
}

func TestASecondMirrorStandsByAndTakesOver(t *testing.T) {
	t.Parallel()
	_, b := startLedger(t, "", 0)
	d := shared.newDatabase(t)
	mirrors := []*running{start(b.config, d, ""), start(b.config, d, "")}
	var active *running
	eventually(t, "one stands by", func() bool {
		b.write(put("a", fmt.Sprint(b.version)))
		for i, m := range mirrors {
			m.mu.Lock()
			if strings.Contains(m.notes, "standing by") {
				active = mirrors[1-i]
			}
			m.mu.Unlock()
		}
		return active != nil
	})
	active.stop()
	must(t, active.err)
	b.write(del("a"), put("b", "1"))
	b.check(d, "")
}

func TestWhatTheMirrorRefuses(t *testing.T) {
	t.Parallel()
	_, b := startLedger(t, "", 0)
	_, other := startLedger(t, "", 0)
	d := shared.newDatabase(t)
	m := start(b.config, d, "a/")
	b.write(put("a/1", "1"), put("b/1", "2"))
	b.check(d, "a/")
	m.stop()

	start(b.config, d, "").refuses(`hold the prefix "a/", and not ""`)
	start(other.config, d, "a/").refuses("the tables hold chain")
	start(sdk.Config{URLs: b.config.URLs, Token: "wrong"}, d, "a/").refuses("unauthenticated")
	start(sdk.Config{URLs: b.config.URLs, Chain: strings.Repeat("0", 64)}, d, "a/").refuses("the replica is of chain")
	start(b.config, tables{t, strings.Replace(d.url, password, password+"x", 1)}, "a/").refuses("the user or password is wrong")
	start(b.config, tables{t, shared.url(password)}, "a/").refuses("there is no such database")
	for _, encoding := range []string{"LATIN1", "SQL_ASCII"} {
		start(b.config, shared.newDatabase(t, "TEMPLATE template0 ENCODING", encoding), "").refuses("encoding is " + encoding)
	}
	b.check(d, "a/")

	start(b.config, tables{t, d.url + "&search_path=other"}, "b/").refuses("run CREATE SCHEMA first")
	d.exec("CREATE SCHEMA other")
	beside := tables{t, d.url + "&search_path=other,public"}
	start(b.config, beside, "b/")
	eventually(t, "the schema has its tables", func() bool { return d.exec("SELECT to_regclass('other.kauri_mirror')") != "" })
	b.check(beside, "b/")

	for _, harm := range [][2]string{
		{"UPDATE kauri_mirror SET format = 2", "have format 2"},
		{"DELETE FROM kauri_mirror", "does not say of what"},
		{"DROP TABLE kauri_items", "and not all"},
	} {
		d.exec(harm[0])
		start(b.config, d, "a/").refuses(harm[1])
	}
	d.exec("DROP TABLE kauri_history")
	start(other.config, d, "")
	other.write(put("c", "3"))
	other.check(d, "")
}

func TestAListStandsInForPrunedHistory(t *testing.T) {
	t.Parallel()
	network, b := startLedger(t, "", 3)
	d := shared.newDatabase(t)
	b.write(awkward()...)
	for i := range 6 {
		var many []sdk.Change
		for j := range 1000 {
			many = append(many, put(fmt.Sprint("many/", i, "/", j), "0"))
		}
		b.write(many...)
	}
	b.writeUntilPruned(network.URLs()...)
	m := start(b.config, d, "")
	if from := b.check(d, ""); from != b.version+1 {
		t.Errorf("history is complete from %d, at version %d", from, b.version)
	}
	b.write(put("kept", "1"), put("changed", "1"), put("again", "1"))
	b.check(d, "")

	t.Log("pruning overtakes it while it is stopped")
	m.stop()
	b.write(put("changed", "2"), del("again"), del("a\x00b"), put("brief", "1"))
	b.write(put("changed", "3"), put("again", "1"), del("brief"))
	b.writeUntilPruned(network.URLs()...)
	start(b.config, d, "").says("listing the keys")
	b.check(d, "")
	d.expect("SELECT key, value, listed, account FROM kauri_history WHERE key IN ('kept', 'changed', 'brief') ORDER BY key, version",
		"changed|1|f|admin\nchanged|3|t|\nkept|1|f|admin")
	b.write(del("kept"))
	b.check(d, "")
}

func TestAReplicaThatHasTheHistoryIsPreferredToAList(t *testing.T) {
	t.Parallel()
	network, b := startLedger(t, "", 30, 0, 0, 0)
	b.writeUntilPruned(network.URLs()[0])
	d := shared.newDatabase(t)
	start(b.config, d, "")
	if from := b.check(d, ""); from != 1 {
		t.Errorf("history is complete only from %d", from)
	}
}

func TestAQuietPrefixKeepsAheadOfPruning(t *testing.T) {
	t.Parallel()
	_, b := startLedger(t, "", 10)
	d := shared.newDatabase(t)
	m := start(b.config, d, "quiet/")
	first := b.write(put("quiet/a", "1"))
	for range 2 {
		for range 7 {
			b.write(put("loud", "1"))
		}
		d.await(b.version)
	}
	m.stop()
	eventually(t, "the replica prunes", func() bool { return b.hasPruned(first.Height + 1) })
	b.write(put("quiet/a", "2"))
	start(b.config, d, "quiet/")
	if from := b.check(d, "quiet/"); from != 1 {
		t.Errorf("history is complete only from %d", from)
	}
}

func TestTheLagShowsWhileTheDatabaseIsDown(t *testing.T) {
	t.Parallel()
	_, b := startLedger(t, "", 0)
	p := ownPostgres(t, "fsync=off")
	d := p.newDatabase(t)
	p.kill()
	m := start(b.config, d, "")
	m.says("out of reach")
	must(t, p.start())
	b.write(put("a", "1"))
	m.until("it is up to date", func() bool { return m.lag.Version == 1 && m.lag.Changes == 1 })
	p.kill()
	b.write(put("a", "2"))
	last := b.write(put("a", "3"))
	m.until("it lags", func() bool { return m.lag.Behind == 2 && m.lag.Seconds != nil && *m.lag.Seconds > 1 })
	must(t, p.start())
	b.check(d, "")
	eventually(t, "as_of passes the last write", func() bool {
		return d.exec(fmt.Sprintf("SELECT as_of > '%s' FROM kauri_mirror", last.Time.Format(time.RFC3339Nano))) == "t"
	})
}

func TestTheManualsQueries(t *testing.T) {
	t.Parallel()
	_, b := startLedger(t, "", 0)
	d := shared.newDatabase(t)
	start(b.config, d, "")
	b.write(put("balance/a", `"100"`), put("orders/1", `{"customer":"ana","total":12.50}`))
	b.write(put("balance/a", `"87.5"`), put("balance/b", `"12.5"`), put("orders/2", `{"customer":"ana","total":1}`))
	b.write(del("balance/b"), put("orders/3", `{"customer":"ben","total":5}`))
	b.check(d, "")
	manual, err := os.ReadFile("../../../docs/mirror.md")
	must(t, err)
	queries := regexp.MustCompile(`(?ms)^-- .*?;$`).FindAllString(string(manual), -1)
	answers := []string{
		`orders/3\|.*\norders/2\|.*\norders/1\|.*`,
		`ana\|13.50\nben\|5`,
		`2\|20.*\|admin\|"87.5"\n1\|20.*\|admin\|"100"`,
		`20.*\|100\|admin\|\n20.*\|-12.5\|admin\|`,
		`balance/a\|"87.5"\nbalance/b\|"12.5"`,
		`3\|-?00:0.*`,
	}
	if len(queries) != len(answers) {
		t.Fatalf("the manual has %d queries", len(queries))
	}
	for i, query := range queries {
		if got := d.exec(query); !regexp.MustCompile("^" + answers[i] + "$").MatchString(got) {
			t.Errorf("%s\ngave\n%s", query, got)
		}
	}
}
