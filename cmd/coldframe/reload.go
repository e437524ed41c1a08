package main

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/coldframe-cache/coldframe/internal/admin/api"
)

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
		body, _ := json.Marshal(result) // strings and switches always encode
		if err := r.printJSON(body, err); err != nil {
			return err
		}
		if err := r.show(showReload(result)); err != nil {
			return err
		}
		if result.Error != "" {
			return failure{quoting{errors.New(result.Error)}}
		}
		return nil
	}
	return cmd
}

// requestReload returns no error for a reload that a node has tried, and says has failed.
func requestReload(r *remote, all bool) (result api.Reloaded, err error) {
	target := api.ReloadPath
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
		return api.Reloaded{}, r.notANode(resp.Status)
	}
	return result, nil
}

func showReload(result api.Reloaded) *page {
	p := new(page)
	policies := map[string]bool{}
	for _, m := range result.Members {
		switch {
		case m.New == "":
			p.line("%s: no answer", m.Name)
			continue
		case !m.Applied:
			p.line("%s: not reloaded; policy %s goes on serving", m.Name, m.New)
		case m.Old == m.New:
			p.line("%s: reloaded; policy %s, as before", m.Name, m.New)
		default:
			p.line("%s: reloaded; policy %s, was %s", m.Name, m.New, m.Old)
		}
		policies[m.New] = true
	}
	if len(policies) > 1 && result.Error == "" {
		p.line("warning: the members run %d policies; their files or flags differ", len(policies))
	}
	return p
}
