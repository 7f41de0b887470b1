//go:build postgres && linux

package mirror

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestARefusedRowIsNamedWithItsRemedy(t *testing.T) {
	t.Parallel()
	random, note := rand.New(rand.NewPCG(3, 4)), ""
	for len(note) < 6000 {
		note += fmt.Sprintf("%x", random.Uint64())
	}
	const refuse = `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END'; `
	cases := []struct{ sql, remedy string }{
		{`CREATE INDEX ON kauri_items ((value->>'note'))`, "index something shorter"},
		{`CREATE INDEX ON kauri_history (((value->>'n')::integer))`, "accept any value"},
		{`ALTER TABLE kauri_items ADD CHECK (value->'note' IS NULL)`, "loosen the constraint"},
		{`CREATE UNIQUE INDEX ON kauri_items ((value->>'tag'))`, "loosen the constraint"},
		{refuse + `CREATE CONSTRAINT TRIGGER t AFTER INSERT ON kauri_items INITIALLY DEFERRED FOR EACH ROW WHEN (NEW.value->'note' IS NOT NULL) EXECUTE FUNCTION refuse()`, "mend the trigger"},
	}
	// The first streams the rows, and the second must list them.
	for _, retain := range []uint64{0, 3} {
		network, b := startLedger(t, "", retain)
		b.write(put("a", `{"tag":"taken"}`))
		var databases []tables
		for _, c := range cases {
			d := shared.newDatabase(t)
			m := start(b.config, d, "")
			b.check(d, "")
			m.stop()
			d.exec(c.sql)
			databases = append(databases, d)
		}
		b.write(put("b", "1"), put("c", "2"))
		bad := b.write(put("d", "3"), put("e\x00\n", `{"n":9999999999,"tag":"taken","note":"`+note+`"}`), put("f", "4"))
		b.write(put("g", "5"))
		if retain > 0 {
			b.writeUntilPruned(network.URLs()...)
		}
		for i, d := range databases {
			m := start(b.config, d, "")
			m.refuses(fmt.Sprintf(`the value of key "e\x00\n" at version %d`, bad.Version))
			m.refuses(cases[i].remedy)
			d.expect("SELECT version FROM kauri_mirror WHERE version >= "+fmt.Sprint(bad.Version), "")
		}
		databases[0].exec(`DROP INDEX kauri_items_expr_idx; CREATE INDEX ON kauri_items (left(value->>'note', 500))`)
		start(b.config, databases[0], "")
		b.check(databases[0], "")
	}
}

func TestNoRowIsBlamedForARefusalOfThemAll(t *testing.T) {
	t.Parallel()
	_, b := startLedger(t, "", 0)
	d := shared.newDatabase(t)
	m := start(b.config, d, "")
	d.await(b.write(put("a", "1")).Version)
	d.exec("ALTER TABLE kauri_items DROP COLUMN account")
	b.write(put("b", "1"))
	if m.refuses("SQLSTATE 42703"); strings.Contains(m.err.Error(), `"b"`) {
		t.Error(m.err)
	}
}

func TestWhatPsqlTakesWorksOrTheSettingIsNamed(t *testing.T) {
	t.Parallel()
	_, b := startLedger(t, "", 0)
	d := shared.newDatabase(t)
	b.write(put("a", "1"))
	for settings, named := range map[string]string{
		"&sslmod=require": "the setting sslmod is not one", "&work_mem=lots": "the setting work_mem has a wrong value",
		"&options=-c%20nothing%3D1": "the setting nothing", "&shared_buffers=1GB": "the setting shared_buffers",
	} {
		start(b.config, tables{t, d.url + settings}, "").refuses(named)
	}
	split := start(b.config, tables{t, d.url + "&password=" + password + "&secret=1"}, "")
	if split.refuses("PGPASSWORD"); strings.Contains(split.err.Error(), "secret") {
		t.Error(split.err)
	}
	start(b.config, tables{t, d.url + "&gssencmode=disable&keepalives=1&keepalives_idle=30&tcp_user_timeout=1000&sslcompression=0&load_balance_hosts=disable&sslcrl="}, "")
	b.check(d, "")
}
