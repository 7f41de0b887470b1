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
	if c.SinceMark {
		options = append(options, kauri.Since(d.mark))
	}
	if c.UntilLast {
		options = append(options, kauri.Until(d.last.Time))
	}
	if c.Oldest {
		options = append(options, kauri.OldestFirst())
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

func (d *driver) statement(ctx context.Context, c command) (answer, error) {
	lines := []string{}
	for item, err := range d.client.History(ctx, c.Key, append(d.options(c), kauri.PageSize(2))...) {
		if err != nil {
			return nil, err
		}
		lines = append(lines, item.Delta+"|"+item.Account+"|"+item.Memo)
	}
	return answer{"items": lines}, nil
}

// author gives the account and the memo of the key's last change, and whether its id and time are the last receipt's.
func (d *driver) author(ctx context.Context, c command) (answer, error) {
	a, memo := answer{}, ""
	for item, err := range d.client.History(ctx, c.Key) {
		if err != nil {
			return nil, err
		}
		a["history"] = []any{item.Account, item.ID == d.last.ID && item.Time.Equal(d.last.Time)}
		memo = item.Memo
		break
	}
	for event, err := range d.client.Watch(ctx, c.Key, d.last.Version) {
		a["event"] = []any{event.Account, event.ID == d.last.ID && event.Time.Equal(d.last.Time)}
		a["memos"] = []string{memo, event.Memo}
		return a, err
	}
	return a, nil
}
