package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coldframe-cache/coldframe/internal/admin"
	"github.com/coldframe-cache/coldframe/internal/console"
)

// quoting is an error that may quote a file, and so keeps its lines.
type quoting string

func (q quoting) Error() string { return string(q) }

func newReload() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Apply a changed configuration or VCL file",
		Long: `Have a node read its own files again: --config, --vcl, certificates, the error page
and tokens. It changes to all that they say or to none of it, and keeps its
connections and its cache. SIGHUP does the same.

With --all, every live member does, and none changes unless all can.`,
		Example: `  coldframe reload
  coldframe reload --all --admin 10.0.0.1:8081`,
		Args: cobra.NoArgs,
	}
	all := cmd.Flags().Bool("all", false, "reload every live member, or none")
	r := declareRemote(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		result, err := requestReload(r, *all)
		var printing error
		switch out := cmd.OutOrStdout(); {
		case r.asJSON && err != nil:
			printing = json.NewEncoder(out).Encode(admin.Problem{Status: "error", Error: err.Error()})
		case r.asJSON:
			printing = json.NewEncoder(out).Encode(result)
		case err == nil:
			_, printing = io.WriteString(out, describeReload(result))
		}
		switch {
		case printing != nil:
			return failure{printing}
		case result.Error != "":
			return failure{quoting(result.Error)}
		}
		return err
	}
	return cmd
}

// requestReload returns no error for a reload that a node has tried, and says has failed.
func requestReload(r *remote, all bool) (result console.Reloaded, err error) {
	target := console.ReloadPath
	if all {
		target += "?all=true"
	}
	resp, err := r.open(http.MethodPost, target, nil)
	if err != nil {
		return result, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK && resp.StatusCode != http.StatusUnprocessableEntity {
		return result, r.refusal(resp)
	}
	if json.NewDecoder(io.LimitReader(resp.Body, maxReply)).Decode(&result) != nil || len(result.Members) == 0 {
		return console.Reloaded{}, r.stranger(resp.Status)
	}
	return result, nil
}

func describeReload(result console.Reloaded) string {
	var b strings.Builder
	policies := map[string]bool{}
	for _, m := range result.Members {
		switch {
		case m.New == "":
			fmt.Fprintf(&b, "%s: no answer\n", m.Name)
			continue
		case !m.Applied:
			fmt.Fprintf(&b, "%s: not reloaded; policy %s goes on serving\n", m.Name, m.New)
		case m.Old == m.New:
			fmt.Fprintf(&b, "%s: reloaded; policy %s, as before\n", m.Name, m.New)
		default:
			fmt.Fprintf(&b, "%s: reloaded; policy %s, was %s\n", m.Name, m.New, m.Old)
		}
		policies[m.New] = true
	}
	if len(policies) > 1 && result.Error == "" {
		fmt.Fprintf(&b, "warning: the members run %d policies; their files or flags differ\n", len(policies))
	}
	return b.String()
}

// quotes reports whether the error is to keep its lines.
func quotes(err error) bool {
	f, _ := errors.AsType[failure](err)
	_, is := errors.AsType[quoting](f.error)
	return is
}
