package settings

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/pflag"

	"github.com/kauri-ledger/kauri/internal/files/textfile"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/folder"
)

// Load reads a folder's config.toml, then the KAURI_* variables in
// environ, then the flags that were given, if any. Each overrides those before.
func Load(dir string, environ []string, flags *pflag.FlagSet) (server.Config, error) {
	config := server.DefaultConfig(dir)
	settings := Flags(&config)
	text, err := textfile.ReadFile(folder.Config(dir))
	if err != nil {
		return server.Config{}, err
	}
	if err := applyTOML(settings, text); err != nil {
		return server.Config{}, fmt.Errorf("%s: %w", folder.Config(dir), err)
	}
	// A path in the file must not depend on where the replica is started from.
	for _, path := range []*string{&config.TLSCert, &config.TLSKey, &config.OIDC.CA} {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(dir, *path)
		}
	}
	if err := applyEnvironment(settings, environ); err != nil {
		return server.Config{}, err
	}
	if flags != nil {
		flags.Visit(func(given *pflag.Flag) {
			if setting := settings.Lookup(given.Name); setting != nil {
				err = errors.Join(err, copyFlag(setting, given))
			}
		})
	}
	return config, errors.Join(err, config.Check())
}

func applyTOML(settings *pflag.FlagSet, text []byte) error {
	var document map[string]any
	if err := toml.Unmarshal(text, &document); err != nil {
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, column := syntax.Position()
			return fmt.Errorf("line %d, column %d: %s", line, column, strings.TrimPrefix(err.Error(), "toml: "))
		}
		return err
	}
	seen := map[*pflag.Flag]string{}
	for _, key := range slices.Sorted(maps.Keys(document)) {
		setting, distance := nearestSetting(settings, key)
		if distance > 0 {
			return fmt.Errorf("there is no setting %q; the nearest is %q", key, strings.ReplaceAll(setting.Name, "-", "_"))
		}
		if earlier, twice := seen[setting]; twice {
			return fmt.Errorf("%q and %q are the same setting", earlier, key)
		}
		seen[setting] = key
		if err := setFromTOML(setting, document[key]); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	return nil
}

func setFromTOML(setting *pflag.Flag, value any) error {
	switch value := value.(type) {
	case string, int64:
		return set(setting, fmt.Sprint(value))
	case bool:
		if setting.Value.Type() == "bool" {
			return set(setting, fmt.Sprint(value))
		}
	case []any:
		list, ok := setting.Value.(pflag.SliceValue)
		if !ok {
			return errors.New("it takes one value, not a list")
		}
		var items []string
		for _, item := range value {
			text, ok := item.(string)
			if !ok {
				return fmt.Errorf("put %v in quotes", item)
			}
			items = append(items, text)
		}
		return list.Replace(items)
	}
	return fmt.Errorf("it takes a quoted string or a whole number, not %v", value)
}

// applyEnvironment refuses only near misses. Other KAURI_* variables belong to
// the client commands, or come from an orchestrator.
func applyEnvironment(settings *pflag.FlagSet, environ []string) error {
	for _, variable := range environ {
		name, value, _ := strings.Cut(variable, "=")
		key, ours := strings.CutPrefix(name, "KAURI_")
		if !ours || value == "" {
			continue
		}
		switch setting, distance := nearestSetting(settings, key); {
		case distance == 0:
			if err := set(setting, value); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		case distance <= 2:
			return fmt.Errorf("there is no setting %s; the nearest is KAURI_%s", name, strings.ToUpper(strings.ReplaceAll(setting.Name, "-", "_")))
		}
	}
	return nil
}

func set(setting *pflag.Flag, text string) error {
	if list, ok := setting.Value.(pflag.SliceValue); ok {
		return list.Replace(strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ' ' }))
	}
	if err := setting.Value.Set(strings.TrimSpace(text)); err != nil {
		return fmt.Errorf("%q is not valid: %w", text, err)
	}
	return nil
}

func copyFlag(to, from *pflag.Flag) error {
	switch value := from.Value.(type) {
	case pflag.SliceValue:
		return set(to, strings.Join(value.GetSlice(), ","))
	case *server.Size: // Its text is rounded.
		return set(to, fmt.Sprint(int64(*value)))
	}
	return set(to, from.Value.String())
}

// nearestSetting ignores letter case, and takes _ for -.
func nearestSetting(settings *pflag.FlagSet, name string) (nearest *pflag.Flag, distance int) {
	name = strings.ReplaceAll(strings.ToLower(name), "_", "-")
	settings.VisitAll(func(setting *pflag.Flag) {
		if d := levenshtein.ComputeDistance(name, setting.Name); nearest == nil || d < distance {
			nearest, distance = setting, d
		}
	})
	return nearest, distance
}
