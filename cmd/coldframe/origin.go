package main

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coldframe-cache/coldframe/internal/admin/api"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
)

func newOrigin() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "origin {sick | healthy | auto} [NAME]",
		Short: "Override an origin's health across the cluster, for maintenance",
		Long: `Override an origin's health across the cluster. A sick origin gets no requests:
the rest of its pool does, and if there is none, stale copies are served. auto
leaves the matter to the probes again. NAME is as status shows it; without one,
every origin is meant. The exit status is 0 once every live member has confirmed.`,
		Example: `  # Serve from the cache alone during a migration:
  coldframe origin sick
  coldframe origin auto

  # Take one server out of its pool:
  coldframe origin sick 10.0.1.2:3000`,
	}
	r := declareRemote(cmd)
	cmd.ValidArgsFunction = func(_ *cobra.Command, args []string, _ string) (choices []string, _ cobra.ShellCompDirective) {
		var s api.Status
		if len(args) == 0 {
			choices = []string{"sick\tsend it no requests", "healthy\tsend it requests, whatever the probes say", "auto\tgo by the probes"}
		} else if len(args) == 1 {
			_, _ = r.exchange(http.MethodGet, api.StatusPath, nil, &s) // with no node there is nothing to offer
		}
		for _, o := range s.Origins {
			choices = append(choices, printable(o.Name))
		}
		return choices, cobra.ShellCompDirectiveNoFileComp
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) == 0 || len(args) > 2 || !origin.Health(args[0]).Valid() {
			return errors.New("say sick, healthy or auto, and then perhaps the name of one origin")
		}
		q := api.OriginRequest{Health: origin.Health(args[0])}
		if len(args) == 2 {
			// A script's unset variable must not take every origin down.
			if q.Name = args[1]; q.Name == "" {
				return errors.New("the name is empty; leave it out to mean every origin")
			}
		}
		var reply api.OriginReply
		if err := r.call(http.MethodPost, api.OriginPath, q, &reply); err != nil {
			return err
		}
		if reply.Confirmed == nil {
			return r.notANode("200 OK")
		}
		p := new(page)
		showOrigins(p, reply.Origins)
		p.line("")
		p.line("Confirmed by %d of %d members.", len(reply.Confirmed), len(reply.Confirmed)+len(reply.Unconfirmed))
		if err := r.show(p); err != nil {
			return err
		}
		if len(reply.Unconfirmed) > 0 {
			return failure{fmt.Errorf("not yet confirmed by %s, which will catch up", strings.Join(reply.Unconfirmed, ", "))}
		}
		return nil
	}
	return cmd
}
