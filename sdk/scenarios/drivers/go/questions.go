package main

import (
	"context"

	kauri "github.com/kauri-ledger/kauri/sdk/go"
)

func (d *driver) options(c command) (options []kauri.ReadOption) {
	if c.Past {
		options = append(options, kauri.AtTime(d.mark))
	}
	if c.Start+c.End != "" {
		options = append(options, kauri.Range(c.Start, c.End))
	}
	if c.Reverse {
		options = append(options, kauri.Reverse())
	}
	if c.BeforeLast {
		options = append(options, kauri.Before(d.last.Version))
	}
	if c.Bare {
		options = append(options, kauri.KeysOnly())
	}
	return options
}

func (d *driver) getMany(ctx context.Context, c command) (answer, error) {
	reading, err := d.client.GetMany(ctx, c.Keys, d.options(c)...)
	all := []string{}
	for _, item := range reading.Items {
		if item == nil {
			all = append(all, "absent")
		} else {
			all = append(all, show(item.Change))
		}
	}
	return answer{"items": all, "since_last": reading.Height >= d.last.Height}, err
}

// author gives the account of the key's last change, and whether its id and time are the last receipt's.
func (d *driver) author(ctx context.Context, c command) (answer, error) {
	a := answer{}
	for item, err := range d.client.History(ctx, c.Key) {
		if err != nil {
			return nil, err
		}
		a["history"] = []any{item.Account, item.ID == d.last.ID && item.Time.Equal(d.last.Time)}
		break
	}
	for event, err := range d.client.Watch(ctx, c.Key, d.last.Version) {
		a["event"] = []any{event.Account, event.ID == d.last.ID && event.Time.Equal(d.last.Time)}
		return a, err
	}
	return a, nil
}
