package main

import (
	"context"
	"debug/buildinfo"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
)

// A program is something that the benchmark runs.
type program struct {
	name          string
	debianPackage string
	versionFlag   string
}

var (
	coldframeProgram   = &program{name: "coldframe"}
	baselineProgram    = &program{name: "baseline"}
	varnishProgram     = &program{"varnishd", "varnish", "-V"}
	varnishstatProgram = &program{"varnishstat", "varnish", "-V"}
	h2loadProgram      = &program{"h2load", "nghttp2-client", "--version"}
	nginxProgram       = &program{"nginx", "nginx-light", "-v"}
	haproxyProgram     = &program{"haproxy", "haproxy", "-v"}
	ssProgram          = &program{"ss", "iproute2", "-V"}
	wrkProgram         = &program{"wrk", "wrk", "-v"}
	tasksetProgram     = &program{"taskset", "util-linux", "-V"}
)

// A tool is a program as found on this machine.
type tool struct {
	path    string
	version string
}

type toolbox map[*program]tool

// pin returns the command line that runs argv on one CPU. taskset execs it,
// so the pid stays the same, and children and threads inherit the CPU.
func (t toolbox) pin(cpu int, argv ...string) []string {
	return append([]string{t[tasksetProgram].path, "--cpu-list", strconv.Itoa(cpu)}, argv...)
}

// findTools finds what the chosen servers need. coldframe comes last, so that
// a missing package is reported before the wait for a build.
func findTools(ctx context.Context, opts options, dir string) (toolbox, error) {
	installed := []*program{tasksetProgram, wrkProgram}
	needColdframe := false
	for _, s := range opts.servers {
		switch s.program {
		case coldframeProgram:
			needColdframe = true
		case baselineProgram:
		default:
			installed = append(installed, s.program)
		}
	}
	if slices.Contains(installed, varnishProgram) {
		installed = append(installed, varnishstatProgram)
	}
	if slices.ContainsFunc(opts.workloads, workload.byH2load) {
		installed = append(installed, h2loadProgram)
	}

	tools := toolbox{}
	for _, p := range installed {
		path, err := p.find()
		if err != nil {
			return nil, err
		}
		output, _ := runProcess(ctx, dir, path, p.versionFlag) // wrk -v exits with 1
		tools[p] = tool{path, parseVersion(output)}
	}
	var err error
	if opts.baseline != "" {
		if tools[baselineProgram], err = findColdframe(ctx, opts.baseline, dir); err != nil {
			return nil, err
		}
	}
	if needColdframe {
		if tools[coldframeProgram], err = findColdframe(ctx, opts.coldframe, dir); err != nil {
			return nil, err
		}
	}
	return tools, nil
}

// find also looks in /usr/sbin, which Debian leaves out of an ordinary user's PATH.
func (p *program) find() (string, error) {
	for _, name := range []string{p.name, "/usr/sbin/" + p.name} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not in PATH or /usr/sbin: install the Debian package %s", p.name, p.debianPackage)
}

var versionPattern = regexp.MustCompile(`\d+(\.\d+)+`)

func parseVersion(output string) string {
	if version := versionPattern.FindString(output); version != "" {
		return version
	}
	return "(unknown version)"
}

// findColdframe builds the binary into dir, unless path names one.
func findColdframe(ctx context.Context, path, dir string) (tool, error) {
	if path == "" {
		path = filepath.Join(dir, "coldframe")
		const pkg = "github.com/coldframe-cache/coldframe/cmd/coldframe"
		if _, err := runProcess(ctx, dir, "go", "build", "-o", path, pkg); err != nil {
			return tool{}, fmt.Errorf("building coldframe (run from a clone, or pass -coldframe): %w", err)
		}
	}
	path, err := exec.LookPath(path)
	if err != nil {
		return tool{}, fmt.Errorf("finding coldframe: %w", err)
	}
	info, err := buildinfo.ReadFile(path)
	if err != nil {
		return tool{path, "(unknown version)"}, nil // a wrapper script, perhaps
	}
	return tool{path, info.Main.Version + " with " + info.GoVersion}, nil
}
