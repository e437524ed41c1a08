package config

import (
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/vmod"
)

func vclThatSets(value string) []*syntax.Source {
	text := `vcl 4.1; import std; backend b none; sub vcl_backend_fetch { set bereq.http.X = ` + value + `; }`
	return []*syntax.Source{{Name: "site.vcl", Text: text}}
}

func TestTheSettingsThatVCLAffectsExist(t *testing.T) {
	for _, name := range displacedByVCL {
		if newLoader().settings.find(name) == nil {
			t.Errorf("there is no --%s", name)
		}
	}
}

func TestAnotherNodesVCLReadsOnlyWhatOursNames(t *testing.T) {
	own, err := program.Compile(vclThatSets(`std.getenv("REGION") + std.fileread("/etc/motd")`)[0], vmod.All(), nil)
	if err != nil {
		t.Fatal(err)
	}
	ours := newLoader().config
	ours.VCL = own
	for value, loads := range map[string]bool{
		`"text"`: true, `std.getenv("REGION")`: true, `std.fileread("/etc/motd")`: true,
		`std.getenv("TOKEN")`: false, `std.getenv(bereq.url)`: false, `std.fileread("/etc/motd" + bereq.url)`: false,
		`std.fileread("/etc")`: false, `std.blobread("/secret")`: false, `std.file_exists("/secret")`: false,
	} {
		sources := vclThatSets(value)
		_, err := ours.WithProgram(programDigest(sources), sources, nil)
		if (err == nil) != loads || err != nil && !strings.Contains(err.Error(), "may read only") {
			t.Errorf("%s: %v", value, err)
		}
	}
}

func TestAnotherNodesVCLMustHaveItsDigest(t *testing.T) {
	ours, sources := &newLoader().config, vclThatSets(`"a"`)
	digest := programDigest(sources)
	if with, err := ours.WithProgram(digest, sources, nil); err != nil || with.Policy.Rules.DefaultTTL != 2*time.Minute || ours.VCL != nil {
		t.Errorf("the right files: %v", err)
	}
	for _, wrong := range [][]*syntax.Source{nil, vclThatSets(`"b"`)} {
		if _, err := ours.WithProgram(digest, wrong, nil); err == nil {
			t.Errorf("took %v", wrong)
		}
	}
}
