package main

import (
	"io"
	"strings"
	"testing"
)

func TestOptionsChooseRows(t *testing.T) {
	o, err := parseOptions(strings.Fields("-servers nginx,coldframe,nginx -workloads hit-1k -connections 8"), io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	if got := names(o.servers); got != "coldframe,nginx" {
		t.Errorf("servers = %s, want coldframe,nginx", got)
	}
	if o.workloads[0].connections != 8 || workloads[0].connections != 64 {
		t.Errorf("-connections must change the run's copy only: run %+v, table %+v", o.workloads[0], workloads[0])
	}
}

func TestBadOptionsNameTheCause(t *testing.T) {
	for args, want := range map[string]string{
		"-rounds 0":                    "-rounds 0",
		"-duration 0s":                 "whole seconds",
		"-duration 1500ms":             "whole seconds",
		"-connections -1":              "-connections -1",
		"-servers squid":               `"squid"; choose from coldframe,`,
		"-workloads=":                  "choose from hit-1k",
		"-vcl missing.vcl":             "missing.vcl",
		"-vcl shop.vcl -servers nginx": "none of them runs hit-vcl",
		"-keys 0":                      "-keys 0",
		"-tier-memory 1":               "-tier-memory 1",
		"size -shields 1":              "-shields 1",
		"growth -parts x":              "choose from keys,",
		"memory -parts x":              "choose from bound,",
		"-colour":                      "-colour",
		"purge -parts x":               `"x"; choose from url,`,
		"purge -scale 0":               "-scale 0",
		"purge -scale NaN":             "-scale NaN",
		"purge -clients 0":             "-clients 0",
		"purge -bans 150":              "-bans 150",
		"purge -rounds 0":              "-rounds 0",
		"nginx":                        `unexpected argument "nginx"`,
	} {
		_, err := parseOptions(strings.Fields(args), io.Discard)
		wantError(t, err, want)
	}
}
