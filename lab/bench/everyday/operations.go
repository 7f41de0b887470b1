package everyday

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"os"
	"strings"

	"github.com/jackc/pgx/v5"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/folder"
)

func rowKey(i int) string { return fmt.Sprintf("rows/%09d", i) }

// row is the value that an import makes of a line of the file.
func row(i int) string { return fmt.Sprintf(`{"id":"%09d","note":"%s"}`, i, text(i, 200)) }

func writeCSV(t *trial) error {
	file := []byte("id,note\n")
	for i := range t.size {
		file = fmt.Appendf(file, "%09d,%s\n", i, text(i, 200))
	}
	return os.WriteFile(t.file("rows.csv"), file, 0o600)
}

func importRows(t *trial) error {
	_, err := t.kauri("import", t.file("rows.csv"), "--prefix", "rows/", "--timeout", patience.String())
	return err
}

func writeRows(t *trial) error {
	return t.load(t.size, "", func(i int) string { return `"ops":[{"op":"put","key":"` + rowKey(i) + `","value":` + row(i) + `}]` })
}

// lists checks that there is an item for each number below the size, with the value that it should have.
func (t *trial) lists(items iter.Seq2[sdk.Item, error], valueOf func(int) string) error {
	count := 0
	for item, err := range items {
		if err := cmp.Or(err, item.Err(), expect(item.Key, string(item.Bytes()), valueOf(count))); err != nil {
			return err
		}
		count++
	}
	return expect("the number of keys", count, t.size)
}

func listRows(t *trial) error { return t.lists(t.admin.List(t.ctx, "rows/", sdk.PageSize(1000)), row) }

func exportRows(t *trial) error {
	file, err := os.Create(t.file("export.jsonl"))
	if err != nil {
		return err
	}
	command := t.newCommand(t.ctx, "export", "rows/", "--timeout", patience.String())
	command.Stdout = file
	return errors.Join(t.runCommand(command), file.Close())
}

func checkExport(t *trial) error {
	file, err := os.Open(t.file("export.jsonl"))
	if err != nil {
		return err
	}
	defer file.Close()
	return t.lists(printedItems(json.NewDecoder(file)), row)
}

// mirrorRows works in a schema of its own, and drops only that.
func mirrorRows(t *trial) (err error) {
	db, err := pgx.Connect(t.ctx, t.Postgres)
	if err != nil {
		return errors.New("cannot connect to the database in --postgres; try it with psql") // The error could quote a password.
	}
	schema, always := "kauri_everyday_"+strings.ToLower(rand.Text()), context.WithoutCancel(t.ctx)
	defer db.Close(always)
	if _, err := db.Exec(always, "CREATE SCHEMA "+schema+"; SET search_path = "+schema); err != nil {
		return err
	}
	defer func() {
		_, dropErr := db.Exec(always, "DROP SCHEMA "+schema+" CASCADE")
		err = errors.Join(err, dropErr)
	}()
	last, err := t.admin.Put(t.ctx, "mark", 0)
	if err != nil {
		return err
	}
	running, stop := context.WithCancel(t.ctx)
	defer stop()
	command := t.newCommand(running, "mirror", "rows/", "--to", t.Postgres)
	command.Env = append(command.Env, "PGOPTIONS=-c search_path="+schema)
	ended := make(chan error, 1)
	go func() { ended <- t.runCommand(command) }()
	err = t.await(func() (reached bool, _ error) {
		_ = db.QueryRow(always, "SELECT version >= $1 FROM kauri_mirror", last.Version-1).Scan(&reached) // At first there is no table.
		return reached || len(ended) > 0, nil
	})
	if len(ended) > 0 {
		return cmp.Or(<-ended, errors.New("the mirror ended"))
	}
	stop()
	if killed := <-ended; killed == nil {
		return errors.New("the mirror ended by itself")
	}
	var items, history int
	var value string
	err = cmp.Or(err, db.QueryRow(always, "SELECT (SELECT count(*) FROM kauri_items), (SELECT count(*) FROM kauri_history), value_text FROM kauri_items WHERE key = $1",
		rowKey(t.size-1)).Scan(&items, &history, &value))
	return cmp.Or(err, expect("the tables", fmt.Sprint(items, history, value), fmt.Sprint(t.size, t.size, row(t.size-1))))
}

func backUp(t *trial) error {
	_, err := t.kauri("backup", "--dir", t.network.Replicas[0].Dir, t.file("backup.tar"))
	return err
}

// stopFollower picks the last replica that does not lead, so that no case times a change of view.
func stopFollower(t *trial) error {
	status, err := t.admin.Status(t.ctx)
	if err != nil {
		return err
	}
	last := len(t.network.Replicas) - 1
	if last == status.Leader && last > 0 {
		last--
	}
	t.stopped = t.network.Replicas[last]
	return t.stopped.Stop()
}

func loseLedger(t *trial) error {
	if _, err := os.Stat(t.file("backup.tar")); err != nil {
		if err := backUp(t); err != nil {
			return err
		}
	}
	if err := stopFollower(t); err != nil {
		return err
	}
	return os.RemoveAll(folder.Data(t.stopped.Dir))
}

func restore(t *trial) error {
	_, err := t.kauri("restore", "--dir", t.stopped.Dir, t.file("backup.tar"))
	return err
}

func audit(t *trial) error {
	out, err := t.kauri("audit", "--dir", t.stopped.Dir)
	return cmp.Or(err, expect("whether the audit has a report", len(bytes.TrimSpace(out)) > 0, true))
}

func writeWithoutFollower(t *trial) error { return t.do(stopFollower, writeRows) }

func catchUp(t *trial) error {
	var others struct{ Height uint64 }
	if err := cmp.Or(t.get(t.url(0)+"/v1/kv/"+rowKey(t.size-1), "", new(struct{})), t.get(t.url(0)+"/v1/status", "", &others), t.stopped.Start()); err != nil {
		return err
	}
	return t.await(func() (bool, error) {
		var own struct{ Height uint64 }
		if err := t.get(t.stopped.URL+"/v1/status", "", &own); !t.stopped.Running() {
			return false, fmt.Errorf("%w: %s", err, t.stopped.LogTail(3))
		}
		return own.Height >= others.Height, nil
	})
}

// checkReturned starts the replica that was stopped, and reads the last row from it alone.
func checkReturned(t *trial) error {
	returned := t.stopped
	t.stopped = nil
	if err := t.network.Start(t.ctx); err != nil {
		return err
	}
	var item struct{ Value json.RawMessage }
	return cmp.Or(t.get(returned.URL+"/v1/kv/"+rowKey(t.size-1)+"?consistency=local", "", &item), expect("the last row", string(item.Value), row(t.size-1)))
}
