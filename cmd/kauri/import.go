package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/kauri-ledger/kauri/cmd/internal/importer"
	"github.com/kauri-ledger/kauri/cmd/internal/progress"
)

type importFlags struct {
	importer.Options
	encoding, delimiter string
	nonce               string
	dryRun, again       bool
}

func newImportCommand() *cobra.Command {
	var flags importFlags
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Load keys and values from CSV, JSON Lines or a JSON array",
		Long: `Load keys and values from CSV, JSON Lines or a JSON array, which may be in gzip.
FILE is - for standard input.

Each CSV row becomes an object of strings. Each JSON object is an item as export prints it
or, with --key-column or --number-rows, any object, which is stored whole. Objects are also
stored whole if the first has an "id" and no "key".

The whole file is checked before anything is written. It stops, and names the line, at:
  - a missing or repeated key, or a sealed value
  - a row with fewer cells than the header, unless you give --pad
  - a quote that is not closed, or that takes in other rows; see --quoting
  - a second header or byte-order mark, as when files have been joined
  - a last row that looks like a total, or a note below the table
  - a damaged character or a zero byte; see --encoding
  - a header or a delimiter that is in doubt; see --header-line and --delimiter

Rows go in transactions of up to 500, which are halved if their rules cost too much.
A key signs each batch of transactions once. After an interruption, run the same command
again as the same account, and it writes only the rest. Once an import has finished, the
same command writes every row anew.

A line break within a quoted cell is stored as LF; to keep a CR, use JSON Lines. Blank rows,
a title above the header, and an unnamed first column of row numbers are left out. The file
is read twice, so a pipe of 64 MiB or more is held in a file in TMPDIR.`,
		Example: `  kauri import customers.csv --key-column email --prefix customers/
  kauri import statement.csv --number-rows --prefix statements/2030-01/
  kauri import old.csv --encoding windows-1252 --dry-run
  kauri export --url old.example:8080 | kauri import -`,
		Args: cobra.ExactArgs(1),
	}
	f := cmd.Flags()
	f.StringVar(&flags.KeyColumn, "key-column", "", "`name` of the column or field with the key (default key, or else id)")
	f.BoolVar(&flags.NumberRows, "number-rows", false, "make the keys 00000001, 00000002 and so on, for a file in which no column is unique")
	f.StringVar(&flags.Prefix, "prefix", "", "`text` to put before every key")
	f.StringVar(&flags.Format, "format", "", "csv, or jsonl for any JSON (default: detect)")
	f.StringVar(&flags.encoding, "encoding", "", "`name` of the encoding of a file with no byte-order mark, such as windows-1252 (default UTF-8)")
	f.StringVar(&flags.delimiter, "delimiter", "", "`character` between cells, or tab (default: detect)")
	f.IntVar(&flags.HeaderLine, "header-line", 0, "`line` that names the columns (default: detect)")
	f.StringVar(&flags.Quoting, "quoting", "", "standard, or none if quotes are only text (default: standard, but stop where in doubt)")
	f.BoolVar(&flags.Pad, "pad", false, "take the cells that a short row lacks as empty")
	f.BoolVar(&flags.dryRun, "dry-run", false, "print what would be written, and write nothing")
	f.BoolVar(&flags.again, "again", false, "write every row, even if an import of them is unfinished")
	f.StringVar(&flags.nonce, "nonce", "", "`text` that names this import, so that no later run with it writes a row twice")
	cmd.MarkFlagsMutuallyExclusive("key-column", "number-rows")
	return asClient(cmd, func(s *session, args []string) error {
		if err := flags.resolve(args[0]); err != nil {
			return err
		}
		file, release, err := openTwice(cmd, args[0])
		if err != nil {
			return err
		}
		defer func() { _ = release() }() // It was only read.
		job := &importJob{session: s, flags: flags, file: file, bar: progress.New(cmd.ErrOrStderr())}
		if err := job.check(); err != nil {
			return fmt.Errorf("%s: %w; nothing was written", args[0], err)
		}
		if flags.dryRun {
			return job.preview()
		}
		return job.write()
	})
}

func (f *importFlags) resolve(path string) (err error) {
	if extension := filepath.Ext(strings.TrimSuffix(strings.ToLower(path), ".gz")); f.Format == "" && (extension == ".jsonl" || extension == ".ndjson") {
		f.Format = "jsonl"
	}
	if f.Format = strings.ToLower(f.Format); f.Format != "" && f.Format != "csv" && f.Format != "jsonl" {
		return usagef("--format is csv or jsonl")
	}
	if f.Quoting = strings.ToLower(f.Quoting); f.Quoting != "" && f.Quoting != importer.StandardQuoting && f.Quoting != importer.NoQuoting {
		return usagef("--quoting is standard or none")
	}
	if f.encoding != "" {
		if f.CodePage, err = htmlindex.Get(f.encoding); err != nil {
			f.CodePage, err = htmlindex.Get("windows-" + f.encoding)
		}
		if err != nil {
			return usagef("%q is not a known encoding; try one like windows-1252, windows-1251 or shift_jis", f.encoding)
		}
	}
	switch runes := []rune(f.delimiter); {
	case f.delimiter == "tab" || f.delimiter == `\t`:
		f.Delimiter = '\t'
	case len(runes) == 1 && runes[0] != utf8.RuneError && !strings.ContainsAny(f.delimiter, "\"\r\n"):
		f.Delimiter = runes[0]
	case len(runes) > 0:
		return usagef("--delimiter is one character, or tab")
	}
	if f.HeaderLine < 0 {
		return usagef("--header-line counts from 1")
	}
	return nil
}

// pipeMemoryBytes is how much of a pipe is held in memory. A container may have no folder to write in, so only more than this needs one.
const pipeMemoryBytes = 64 << 20

// openTwice gives input that can be read more than once, by copying a pipe.
func openTwice(cmd *cobra.Command, path string) (input *io.SectionReader, release func() error, err error) {
	source, err := openOrStdin(cmd, path)
	if err != nil {
		return nil, nil, err
	}
	if file, isRegular := source.(*os.File); isRegular {
		info, err := file.Stat()
		if err != nil {
			return nil, nil, errors.Join(err, file.Close())
		}
		return io.NewSectionReader(file, 0, info.Size()), file.Close, nil
	}
	defer source.Close()
	head, err := io.ReadAll(io.LimitReader(source, pipeMemoryBytes))
	if err != nil || len(head) < pipeMemoryBytes {
		return io.NewSectionReader(bytes.NewReader(head), 0, int64(len(head))), func() error { return nil }, err
	}
	spool, err := os.CreateTemp("", "kauri-import-")
	if err != nil {
		return nil, nil, fmt.Errorf("a pipe of %d MiB or more is copied to a temporary file, so set TMPDIR to a folder that can be written, or import a file: %w", pipeMemoryBytes>>20, err)
	}
	// With no name, it goes when the process does, however that ends.
	var size int64
	if err = os.Remove(spool.Name()); err == nil {
		size, err = io.Copy(spool, io.MultiReader(bytes.NewReader(head), source))
	}
	if err != nil {
		return nil, nil, errors.Join(err, spool.Close())
	}
	return io.NewSectionReader(spool, 0, size), spool.Close, nil
}
