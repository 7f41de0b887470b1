package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
	_ "time/tzdata" // A container image may have no zone data of its own.

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A moment is a time on the command line.
type moment struct {
	time time.Time
	// takesDate lets a date alone stand for the start of its day. That suits the bound of a period, but for --at it could mean the day's end.
	takesDate bool
}

func (*moment) Type() string   { return "time" }
func (*moment) String() string { return "" }

func (m *moment) Set(text string) (err error) {
	if _, err := time.Parse(time.DateOnly, strings.TrimSpace(text)); err == nil && m.takesDate {
		text = strings.TrimSpace(text) + " 00:00"
	}
	m.time, err = parseMoment(text, localZone)
	return err
}

// typedTransactions reads the times in a transaction's file as it does those in flags.
var typedTransactions = txn.Parser{OtherTime: func(text string) (time.Time, error) { return parseMoment(text, localZone) }}

// parseMoment takes RFC 3339, in which the seconds and the zone may be left out, and the T be a space.
func parseMoment(text string, local func() (*time.Location, error)) (time.Time, error) {
	text = strings.Replace(strings.ToUpper(strings.TrimSpace(text)), " ", "T", 1)
	for _, clock := range []string{"2006-01-02T15:04:05", "2006-01-02T15:04"} {
		for _, zone := range []string{"Z07:00", "Z0700", "Z07", " Z07:00", " Z0700"} {
			if t, err := time.Parse(clock+zone, text); err == nil {
				return t, nil
			}
		}
		shown, err := time.Parse(clock, text)
		if err != nil {
			continue
		}
		zone, err := local()
		if err != nil {
			return time.Time{}, err
		}
		t, _ := time.ParseInLocation(clock, text, zone) // It has just been parsed.
		if showsOnce(t, shown) {
			return t, nil
		}
		return t, errors.New("the clocks changed then, so that time came twice or never; add its offset, such as +02:00")
	}
	return time.Time{}, errors.New("give a date and a time, such as 2030-01-31T17:00:00Z, or '2030-01-31 17:00' in the local zone")
}

// showsOnce reports whether t, and no other time, is one at which its zone's clocks read as shown does in UTC.
func showsOnce(t, shown time.Time) bool {
	times := map[int64]bool{}
	for _, near := range []time.Time{t.Add(-24 * time.Hour), t, t.Add(24 * time.Hour)} {
		_, offset := near.Zone()
		candidate := shown.Add(-time.Duration(offset) * time.Second).In(t.Location())
		if _, then := candidate.Zone(); then == offset {
			times[candidate.Unix()] = true
		}
	}
	return len(times) == 1
}

// localZone is time.Local, except that it fails where that would quietly be UTC.
func localZone() (*time.Location, error) {
	const systemZone = "/etc/localtime"
	name, set := os.LookupEnv("TZ")
	if name = strings.TrimPrefix(name, ":"); !set {
		if _, err := os.Lstat(systemZone); err != nil {
			return time.Local, nil //nolint:nilerr // This system names its zone in another way, or has none.
		}
		name = systemZone
	}
	if !filepath.IsAbs(name) {
		if zone, err := time.LoadLocation(name); err == nil && zone != time.Local {
			return zone, nil
		}
	} else if data, err := os.ReadFile(name); err == nil {
		if zone, err := time.LoadLocationFromTZData(name, data); err == nil {
			return zone, nil
		}
	}
	return nil, fmt.Errorf("the local zone %q is unknown; set TZ to a name such as Asia/Tokyo, or add the time's offset, such as +09:00", name)
}
