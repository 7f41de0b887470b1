package storage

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

	records "github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// An inspection is what a look at a data folder found, before anything in it was changed.
type inspection struct {
	// level is the watermark to go on from.
	level
	// lost is set if the database is whole up to some batch, and lacks later ones that were synced.
	lost string
	// alone is set if the last epoch that it holds has one validator.
	alone    bool
	hasVotes bool
	// tables lists the database's tables.
	tables []table
}

// admit decides whether a replica may start from the folder. Of the tables, it gives those that it has not checked.
func (f folder) admit(ctx context.Context, generation int, options *Options) (inspection, error) {
	found, err := f.inspect(generation, options)
	if err != nil {
		return found, err
	}
	if i := slices.IndexFunc(found.tables, func(t table) bool { return t.number == found.badTable }); i >= 0 {
		found.tables[0], found.tables[i] = found.tables[i], found.tables[0]
	}
	if found.tables, err = f.generation(generation).checkTables(ctx, found.tables, startScrubBytes); err != nil {
		return found, err
	}
	switch {
	case found.lost != "" && found.alone:
		return found, fmt.Errorf("%w: %s; no other validator can supply them, so check the disk, and put the latest data folder back or run `kauri restore`; "+
			"to go on without those writes, run `kauri trust`", ErrDamaged, found.lost)
	case found.lost != "":
		options.Logger.Error("the data folder has lost writes, which the replica will fetch from its peers; check the disk", "cause", found.lost)
	}
	return found, nil
}

// inspect opens a generation's database for reading only, since Pebble otherwise deletes every
// table that a damaged manifest has forgotten. It gives an error for damage that is not a lost tail.
func (f folder) inspect(generation int, options *Options) (found inspection, err error) {
	if found.level, err = f.readLevel(); err != nil {
		return found, err
	}
	marked := found.generation > 0
	switch {
	case found.generation > uint64(generation):
		return found, damaged("%s names generation %d, and the replica had gone on to %d", f.path(formatFile), generation, found.generation)
	case found.generation < uint64(generation):
		found.generation, found.serial = uint64(generation), 0
	}
	if begun, err := f.checkBegun(generation, found.serial > 0); !begun {
		return found, err
	}

	files := &openedFiles{FS: f.fs}
	in, readOnly := f.generation(generation), *options
	readOnly.corrupt = files.noteCorrupt
	e, err := openEngine(folder{files, in.dir}, &readOnly, true)
	if err != nil {
		return found, files.blame(err)
	}
	defer func() { err = errors.Join(err, e.close()) }()
	if found.tables, err = e.tables(); err != nil {
		return found, err
	}
	if err = e.checkHeights(e.serial == 0); err == nil && e.serial == 0 {
		err = e.checkUnlisted(in, found.tables)
	}
	if err != nil {
		return found, files.blame(err)
	}
	if e.serial < found.serial {
		found.lost = fmt.Sprintf("the last %d writes that were synced are gone: %s", found.serial-e.serial, files.suspects())
		found.serial, found.doubt = e.serial, lostWrites
	} else if e.serial > 0 && !marked {
		found.doubt = mayBeOld
	}
	if home := (folder{f.fs, options.Home}); home.dir != "" && found.lost == "" {
		// One that cannot be read vouches for nothing, as one that is missing does.
		if reached, _ := home.readLevel(); (level{generation: found.generation, serial: e.serial}).below(reached) {
			found.lost = fmt.Sprintf("writes that were synced are gone, since %s is older than %s says it has been", f.dir, home.path(watermarkFile))
			found.doubt = lostWrites
		}
	}
	votes, err := e.live().votes()
	if found.hasVotes = votes != nil; err != nil {
		return found, files.blame(err)
	}
	at, err := e.live().position()
	if errors.Is(err, ErrNotFound) {
		found.alone = true // Nothing says otherwise.
		return found, nil
	} else if err != nil {
		return found, files.blame(err)
	}
	found.alone = len(at.Validators.Voters) == 1
	return found, nil
}

// checkBegun reports whether Pebble has made a database for a generation. If it found none, it would make one over what is there.
func (f folder) checkBegun(generation int, written bool) (bool, error) {
	in := f.generation(generation)
	names, err := f.fs.List(in.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, err
	}
	if slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, "marker.manifest.") }) {
		return true, nil
	}
	if slices.ContainsFunc(names, func(name string) bool { return isTable(name) || isLog(name) }) {
		return false, damaged("%s is missing", in.path("marker.manifest.*"))
	}
	siblings, err := f.fs.List(f.dir)
	isOther := func(name string) bool { return strings.HasPrefix(name, generationPrefix) && f.path(name) != in.dir }
	if written || generation > 1 || slices.ContainsFunc(siblings, isOther) {
		return false, damaged("%s names %s, which is missing or empty", f.path(formatFile), in.dir)
	}
	return false, err
}

func isTable(name string) bool { return strings.HasSuffix(name, ".sst") }

func isLog(name string) bool { return strings.HasSuffix(name, ".log") }

// openedFiles notes what Pebble reads as it opens, since few of its errors name a file.
type openedFiles struct {
	vfs.FS
	mu             sync.Mutex
	last, manifest string
	logs           []string
	// corrupt is Pebble's report of a damaged table.
	corrupt error
}

func (o *openedFiles) noteCorrupt(err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.corrupt = err
}

func (o *openedFiles) Open(path string, options ...vfs.OpenOption) (vfs.File, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.last = path; isLog(path) {
		o.logs = append(o.logs, path)
	} else if strings.HasPrefix(o.PathBase(path), "MANIFEST-") {
		o.manifest = path
	}
	return o.FS.Open(path, options...)
}

func (o *openedFiles) Unwrap() vfs.FS { return o.FS }

// mismatchedTable finds a table in Pebble's error for those that are missing or of the wrong size.
var mismatchedTable = regexp.MustCompile(`^L\d: (\d+): `)

// blame turns the error of opening a database into one that names the damaged file.
func (o *openedFiles) blame(err error) error {
	cause, _, _ := strings.Cut(strings.Replace(damageOf(err), "pebble: ", "", 1), "\n")
	table := mismatchedTable.FindStringSubmatch(cause)
	switch failed, isSystems := errors.AsType[*fs.PathError](err); {
	case o.corrupt != nil:
		return o.corrupt
	case isSystems && !errors.Is(failed, fs.ErrNotExist), errors.Is(err, errNewerProtocol):
		return err
	case errors.Is(err, errGap):
		return damaged("%v: %s", errGap, o.suspects())
	case o.manifestIsBad():
		return damaged("%s", o.suspects())
	case table != nil:
		return damaged("%s.sst is missing or has the wrong size, unless %s is cut short or old", o.PathJoin(o.PathDir(o.manifest), table[1]), o.manifest)
	case strings.Contains(cause, "not pristine") || strings.Contains(cause, "format major version 1"):
		return damaged("%s is missing", o.PathJoin(o.PathDir(o.manifest), "marker.format-version.*"))
	}
	return damaged("%s cannot be read: %s", o.last, cause)
}

// suspects names the files whose damage loses writes in silence.
func (o *openedFiles) suspects() string {
	if o.manifestIsBad() {
		return o.manifest + " has a bad record"
	}
	logs := ""
	if len(o.logs) > 0 {
		logs = strings.Join(o.logs, " or ") + " is damaged, cut short or old, or "
	}
	return fmt.Sprintf("%sa .log file is missing, or %s is cut short or old", logs, o.manifest)
}

func (o *openedFiles) manifestIsBad() bool {
	file, err := o.FS.Open(o.manifest)
	if err != nil {
		return false
	}
	defer file.Close()
	for in := records.NewReader(file, 0); err == nil; {
		var next io.Reader
		if next, err = in.Next(); err == nil {
			_, err = io.Copy(io.Discard, next)
		}
	}
	return records.IsInvalidRecord(err)
}
