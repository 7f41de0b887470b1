package datafolder

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"regexp"
	"slices"
	"strings"
	"sync"

	pebblerecord "github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// An Inspection is what a look at a data folder found, before anything in it was changed.
type Inspection struct {
	// Level is the watermark to go on from.
	Level
	// lost is set if the database is whole up to some batch, and lacks later ones that were synced.
	lost string
	// alone is set if the last epoch that it holds has one validator.
	alone    bool
	HasVotes bool
	// Tables lists the database's tables.
	Tables []engine.Table
}

// Admit decides whether a replica may start from the folder. Of the tables, it gives those that it has not checked.
func Admit(ctx context.Context, f diskio.Folder, generation int, options *config.Options) (Inspection, error) {
	found, err := inspect(f, generation, options)
	if err != nil {
		return found, err
	}
	if i := slices.IndexFunc(found.Tables, func(t engine.Table) bool { return t.Number == found.BadTable }); i >= 0 {
		found.Tables[0], found.Tables[i] = found.Tables[i], found.Tables[0]
	}
	if found.Tables, err = engine.CheckTables(ctx, Generation(f, generation), found.Tables, engine.StartScrubBytes); err != nil {
		return found, err
	}
	switch {
	case found.lost != "" && found.alone:
		return found, fmt.Errorf("%w: %s; no other validator can supply them, so check the disk, and put the latest data folder back or run `kauri restore`; "+
			"to go on without those writes, run `kauri trust`", diskio.ErrDamaged, found.lost)
	case found.lost != "":
		options.Logger.Error("the data folder has lost writes, which the replica will fetch from its peers; check the disk", "cause", found.lost)
	}
	return found, nil
}

// inspect opens a generation's database for reading only, since Pebble otherwise deletes every
// table that a damaged manifest has forgotten. It gives an error for damage that is not a lost tail.
func inspect(f diskio.Folder, generation int, options *config.Options) (found Inspection, err error) {
	if found.Level, err = ReadLevel(f); err != nil {
		return found, err
	}
	marked := found.Generation > 0
	switch {
	case found.Generation > uint64(generation):
		return found, diskio.Damaged("%s names generation %d, and the replica had gone on to %d", f.Path(FormatFile), generation, found.Generation)
	case found.Generation < uint64(generation):
		found.Generation, found.serial = uint64(generation), 0
	}
	if begun, err := checkBegun(f, generation, found.serial > 0); !begun {
		// A restore notes its doubt before it puts the ledger in place. A start would found an empty one there.
		if err == nil && found.Doubt == MayBeOld {
			err = errors.New("a restore into it was cut short: run `kauri restore` again")
		}
		return found, err
	}

	files := &OpenedFiles{FS: f.FS}
	in, readOnly := Generation(f, generation), *options
	readOnly.Corrupt = files.noteCorrupt
	e, err := engine.Open(diskio.Folder{FS: files, Dir: in.Dir}, &readOnly, true)
	if err != nil {
		return found, files.Blame(err)
	}
	defer func() { err = errors.Join(err, e.Close()) }()
	if found.Tables, err = e.Tables(); err != nil {
		return found, err
	}
	if err = e.CheckHeights(e.Serial() == 0); err == nil && e.Serial() == 0 {
		err = e.CheckUnlisted(in, found.Tables)
	}
	if err != nil {
		return found, files.Blame(err)
	}
	if e.Serial() < found.serial {
		found.lost = fmt.Sprintf("the last %d writes that were synced are gone: %s", found.serial-e.Serial(), files.suspects())
		found.serial, found.Doubt = e.Serial(), lostWrites
	} else if e.Serial() > 0 && !marked {
		found.Doubt = MayBeOld
	}
	if home := (diskio.Folder{FS: f.FS, Dir: options.Home}); home.Dir != "" && found.lost == "" {
		// One that cannot be read vouches for nothing, as one that is missing does.
		if reached, _ := ReadLevel(home); (Level{Generation: found.Generation, serial: e.Serial()}).below(reached) {
			found.lost = fmt.Sprintf("writes that were synced are gone, since %s is older than %s says it has been", f.Dir, home.Path(watermarkFile))
			found.Doubt = lostWrites
		}
	}
	votes, err := e.Live().Votes()
	if found.HasVotes = votes != nil; err != nil {
		return found, files.Blame(err)
	}
	at, err := e.Live().Position()
	if errors.Is(err, records.ErrNotFound) {
		found.alone = true // Nothing says otherwise.
		return found, nil
	} else if err != nil {
		return found, files.Blame(err)
	}
	found.alone = len(at.Validators.Voters) == 1
	return found, nil
}

// checkBegun reports whether Pebble has made a database for a generation. If it found none, it would make one over what is there.
func checkBegun(f diskio.Folder, generation int, written bool) (bool, error) {
	in := Generation(f, generation)
	names, err := f.FS.List(in.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, err
	}
	if slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, "marker.manifest.") }) {
		return true, nil
	}
	if slices.ContainsFunc(names, func(name string) bool { return engine.IsTable(name) || isLog(name) }) {
		return false, diskio.Damaged("%s is missing", in.Path("marker.manifest.*"))
	}
	siblings, err := f.FS.List(f.Dir)
	isOther := func(name string) bool { return strings.HasPrefix(name, generationPrefix) && f.Path(name) != in.Dir }
	if written || generation > 1 || slices.ContainsFunc(siblings, isOther) {
		return false, diskio.Damaged("%s names %s, which is missing or empty", f.Path(FormatFile), in.Dir)
	}
	return false, err
}

func isLog(name string) bool { return strings.HasSuffix(name, ".log") }

// OpenedFiles notes what Pebble reads as it opens, since few of its errors name a file.
type OpenedFiles struct {
	vfs.FS
	mu             sync.Mutex
	last, manifest string
	logs           []string
	// corrupt is Pebble's report of a damaged table.
	corrupt error
}

func (o *OpenedFiles) noteCorrupt(err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.corrupt = err
}

func (o *OpenedFiles) Open(path string, options ...vfs.OpenOption) (vfs.File, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.last = path; isLog(path) {
		o.logs = append(o.logs, path)
	} else if strings.HasPrefix(o.PathBase(path), "MANIFEST-") {
		o.manifest = path
	}
	return o.FS.Open(path, options...)
}

func (o *OpenedFiles) Unwrap() vfs.FS { return o.FS }

// mismatchedTable finds a table in Pebble's error for those that are missing or of the wrong size.
var mismatchedTable = regexp.MustCompile(`^L\d: (\d+): `)

// Blame turns the error of opening a database into one that names the damaged file.
func (o *OpenedFiles) Blame(err error) error {
	cause, _, _ := strings.Cut(strings.Replace(diskio.DamageOf(err), "pebble: ", "", 1), "\n")
	table := mismatchedTable.FindStringSubmatch(cause)
	switch failed, isSystems := errors.AsType[*fs.PathError](err); {
	case o.corrupt != nil:
		return o.corrupt
	case isSystems && !errors.Is(failed, fs.ErrNotExist), errors.Is(err, records.ErrNewerProtocol):
		return err
	case errors.Is(err, engine.ErrGap):
		return diskio.Damaged("%v: %s", engine.ErrGap, o.suspects())
	case o.manifestIsBad():
		return diskio.Damaged("%s", o.suspects())
	case table != nil:
		return diskio.Damaged("%s.sst is missing or has the wrong size, unless %s is cut short or old", o.PathJoin(o.PathDir(o.manifest), table[1]), o.manifest)
	case strings.Contains(cause, "not pristine") || strings.Contains(cause, "format major version 1"):
		return diskio.Damaged("%s is missing", o.PathJoin(o.PathDir(o.manifest), "marker.format-version.*"))
	}
	return diskio.Damaged("%s cannot be read: %s", o.last, cause)
}

// suspects names the files whose damage loses writes in silence.
func (o *OpenedFiles) suspects() string {
	if o.manifestIsBad() {
		return o.manifest + " has a bad record"
	}
	logs := ""
	if len(o.logs) > 0 {
		logs = strings.Join(o.logs, " or ") + " is damaged, cut short or old, or "
	}
	return fmt.Sprintf("%sa .log file is missing, or %s is cut short or old", logs, o.manifest)
}

func (o *OpenedFiles) manifestIsBad() bool {
	file, err := o.FS.Open(o.manifest)
	if err != nil {
		return false
	}
	defer file.Close()
	for in := pebblerecord.NewReader(file, 0); err == nil; {
		var next io.Reader
		if next, err = in.Next(); err == nil {
			_, err = io.Copy(io.Discard, next)
		}
	}
	return pebblerecord.IsInvalidRecord(err)
}

// ErrNoLedger means that no replica has yet run on a data folder.
var ErrNoLedger = errors.New("it holds no ledger yet")

// WithStopped opens the database of a folder that already holds a ledger, unless that has lost writes.
func WithStopped(dir string, genesis *ledger.Genesis, options config.Options, readOnly bool, use func(*engine.Engine) error) error {
	return WithInspected(dir, genesis, options, func(f diskio.Folder, found Inspection, o *config.Options) error {
		switch {
		case found.lost != "":
			return diskio.Damaged("%s", found.lost)
		case found.Doubt == lostWrites:
			return errors.New("it has lost writes, and its replica has not yet recovered them from its peers")
		}
		return engine.With(Generation(f, int(found.Generation)), o, readOnly, use)
	})
}

// WithInspected locks and inspects a folder that already holds a ledger.
func WithInspected(dir string, genesis *ledger.Genesis, options config.Options, use func(diskio.Folder, Inspection, *config.Options) error) (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("data folder %s: %w", dir, err)
		}
	}()
	options.Corrupt = func(error) {}
	o := options.WithDefaults()
	f := diskio.Folder{FS: o.FS, Dir: dir}
	stated, err := ReadFormat(f, genesis.ChainID())
	if err != nil {
		return err
	}
	if stated.Generation == 0 {
		return ErrNoLedger
	}
	lock, err := Lock(f)
	if err != nil {
		return err
	}
	defer lock.Close()
	found, err := inspect(f, stated.Generation, o)
	if err != nil {
		return err
	}
	return use(f, found, o)
}
