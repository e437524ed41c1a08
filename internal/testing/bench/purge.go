package main

import (
	"flag"
	"fmt"
	"io"
)

var purgeParts = []part{
	{name: "url", measure: measureURL},
	{name: "tag", measure: measureTag},
	{name: "bans", measure: measureBans},
	{name: "magento", measure: measureMagento},
}

type purgeOptions struct {
	clients  int
	bans     int
	twoTiers bool
}

func parsePurgeOptions(args []string, help io.Writer) (o options, err error) {
	p := &o.purge
	fs := flag.NewFlagSet("purge [flags]", flag.ContinueOnError)
	fs.IntVar(&p.clients, "clients", 64, "clients that purge at once, in the part url")
	fs.IntVar(&p.bans, "bans", 10_000, "bans to send in the part bans, in whole hundreds")
	fs.BoolVar(&p.twoTiers, "two-tiers", false, "run the parts tag and magento on an edge and a shield, not on one node")

	err = o.parseParts(fs, purgeParts, purgeParts, args, help)
	switch {
	case err != nil:
	case p.bans < matchEvery || p.bans%matchEvery != 0:
		err = fmt.Errorf("-bans %d: want whole hundreds, at least 100", p.bans)
	case p.clients < 1:
		err = fmt.Errorf("-clients %d: want at least 1", p.clients)
	}
	return o, err
}
