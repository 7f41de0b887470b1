package mirror

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

//go:embed schema.sql
var schema string

const (
	// format is that of schema.sql.
	format = 1
	// patience is how long the database may take over a batch.
	patience = time.Minute
	// begin has the server drop a mirror that freezes while it holds the position. Plans are made
	// anew for each batch, so compiling them would cost more than it saves.
	begin = `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '1min'; SET LOCAL jit = off`

	startAnew = "mirror into another database or schema, or start anew with DROP TABLE kauri_items, kauri_history, kauri_mirror"
)

var errMoved = errors.New("the position is not where this mirror left it")

// A position is what the tables hold: every change under a prefix of a chain, up to a version.
type position struct {
	chain, prefix string
	version       uint64
	// block ordered that version or came later, and so tells one history from another.
	block string
	// readable is the parts of the prefix that the mirror's account could read, or nil if that is not recorded yet.
	readable []txn.Part
	// All that committed before asOf is in the tables.
	asOf time.Time
}

// A database is one connection. The errors of its methods are safe to show.
type database struct {
	target Target
	conn   *pgx.Conn
}

func connect(ctx context.Context, target Target) (*database, error) {
	conn, err := pgx.ConnectConfig(ctx, target.config)
	if err != nil {
		return nil, target.explain(err)
	}
	db := &database{target, conn}
	if encoding := conn.PgConn().ParameterStatus("server_encoding"); encoding != "UTF8" {
		db.close()
		return nil, refusef("the database's encoding is %.32s, which cannot hold every key and value; "+
			"make one with CREATE DATABASE kauri ENCODING 'UTF8' LOCALE 'C' TEMPLATE template0", encoding)
	}
	return db, nil
}

func (db *database) close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = db.conn.Close(ctx) // The socket is closed whatever this says.
}

// transact commits what work does, or none of it. After a failure of the database's, either may be so.
func (db *database) transact(ctx context.Context, work func(pgx.Tx) error) error {
	err := pgx.BeginTxFunc(ctx, db.conn, pgx.TxOptions{BeginQuery: begin}, work)
	if err == nil || errors.Is(err, errMoved) || errors.As(err, new(refusal)) {
		return err
	}
	return db.target.explain(err)
}

// prepare makes the tables if there are none. With them there, it needs no right to create any.
func (db *database) prepare(ctx context.Context, origin position) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return db.transact(ctx, func(tx pgx.Tx) error {
		// Two mirrors may start at once. The number is "kauri" in ASCII.
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(x'6b61757269'::bigint)`); err != nil {
			return err
		}
		var data, all int
		if err := tx.QueryRow(ctx, `SELECT count(*) FILTER (WHERE tablename <> 'kauri_mirror'), count(*) FROM pg_tables
			WHERE schemaname = current_schema() AND tablename IN ('kauri_items', 'kauri_history', 'kauri_mirror')`).Scan(&data, &all); err != nil {
			return err
		}
		if data == 0 {
			if _, err := tx.Exec(ctx, schema); err != nil {
				return err
			}
		} else if all < 3 {
			return refusef("the database has some of the mirror's three tables, and not all; %s", startAnew)
		}
		if err := addColumns(ctx, tx); err != nil {
			return err
		}
		var claimed, used bool
		err := tx.QueryRow(ctx, `SELECT EXISTS (TABLE kauri_mirror), EXISTS (TABLE kauri_items) OR EXISTS (TABLE kauri_history)`).Scan(&claimed, &used)
		switch {
		case err != nil || claimed:
			return err
		case used:
			return refusef("the tables have rows, but kauri_mirror does not say of what; %s", startAnew)
		}
		_, err = tx.Exec(ctx, `INSERT INTO kauri_mirror (chain, prefix, has_changes) VALUES ($1, $2, true)`, origin.chain, origin.prefix)
		return err
	})
}

// laterColumns are those that tables of the second release lack, each as its table, its name and its type.
var laterColumns = [][3]string{
	{"kauri_mirror", "readable", "text"}, {"kauri_mirror", "has_changes", "boolean"},
	{"kauri_items", "readers", "text[]"}, {"kauri_items", "sealed_sha256", "text"},
	{"kauri_history", "readers", "text[]"}, {"kauri_history", "sealed_sha256", "text"},
	{"kauri_history", "memo", "text"}, {"kauri_history", "change", "numeric"},
}

// addColumns adds those that are lacking. It rewrites no table, since they have no default.
func addColumns(ctx context.Context, tx pgx.Tx) error {
	var statements []string
	ownsAll := true
	for _, column := range laterColumns {
		var has, owns bool
		if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attname = $2), pg_has_role(relowner, 'USAGE')
			FROM pg_class c WHERE oid = $1::text::regclass`, column[0], column[1]).Scan(&has, &owns); err != nil {
			return err
		}
		if !has {
			statements, ownsAll = append(statements, "ALTER TABLE "+column[0]+" ADD COLUMN "+column[1]+" "+column[2]), ownsAll && owns
		}
	}
	add := strings.Join(statements, "; ")
	switch {
	case add == "":
		return nil
	case !ownsAll:
		return refusef("the tables lack columns, which only their owner can add; have that user run %s", add)
	}
	_, err := tx.Exec(ctx, add)
	return err
}

// position refuses tables that did not start from origin.
func (db *database) position(ctx context.Context, origin position) (at position, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var asOf pgtype.Timestamptz
	var found int
	err = db.conn.QueryRow(ctx, `SELECT chain, prefix, version, block, readable::json, as_of, format FROM kauri_mirror`).
		Scan(&at.chain, &at.prefix, &at.version, &at.block, &at.readable, &asOf, &found)
	switch at.asOf = asOf.Time; {
	case errors.Is(err, pgx.ErrNoRows):
		return at, errors.New("kauri_mirror has been emptied")
	case err != nil:
		return at, db.target.explain(err)
	case found != format:
		return at, refusef("the tables have format %d, and this kauri knows only %d; use a newer one", found, format)
	case at.chain != origin.chain:
		return at, otherChain(at.chain, origin.chain)
	case at.prefix != origin.prefix:
		return at, refusef("the tables hold the prefix %q, and not %q; give that prefix, or %s", at.prefix, origin.prefix, startAnew)
	}
	return at, nil
}

func otherChain(held, offered string) error {
	return refusef("the tables hold chain %.64s, but the replica is of chain %.64s; check --url, or %s", held, offered, startAnew)
}

// move comes first in every transaction that writes rows. Its lock puts mirrors in order, and
// its condition stops one whose rows do not begin where the tables end.
func move(ctx context.Context, tx pgx.Tx, from, to position) error {
	readable, _ := json.Marshal(to.readable) // Strings always encode, and JSON can hold a NUL, which text cannot.
	result, err := tx.Exec(ctx, `UPDATE kauri_mirror SET version = $1, block = $2, as_of = greatest(as_of, $3), readable = $8
		WHERE chain = $4 AND prefix = $5 AND version = $6 AND block = $7`,
		to.version, to.block, optionalTime(to.asOf), from.chain, from.prefix, from.version, from.block, string(readable))
	if err == nil && result.RowsAffected() != 1 {
		return errMoved
	}
	return err
}
