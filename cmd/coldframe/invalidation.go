package main

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/coldframe-cache/coldframe/internal/admin/purgeapi"
	"github.com/coldframe-cache/coldframe/internal/config"
)

// invalidation is what `purge` and `ban` share: their flags, the call and its report.
type invalidation struct {
	remote
	soft  bool
	site  string
	grace time.Duration
}

func declareInvalidation(cmd *cobra.Command) *invalidation {
	v := &invalidation{remote: remote{cmd: cmd}}
	cmd.Flags().StringVar(&v.site, "site", "", "the `name` of a site in the configuration, to leave the others alone")
	cmd.Flags().BoolVar(&v.soft, "soft", false, "end the copies' ttl, and leave them their grace and keep")
	config.DeclareDuration(cmd.Flags(), &v.grace, "grace", "with --soft, the least `time` of grace that a copy is left with, within its lifetime")
	cmd.Flags().BoolVar(&v.asJSON, "json", false, "print the node's reply as JSON")
	v.Remote = config.DeclareRemote(cmd.Flags())
	return v
}

func (v *invalidation) run(q purgeapi.Request) error {
	if v.grace > 0 && !v.soft {
		return errors.New("--grace needs --soft")
	}
	q.Site, q.Soft, q.GraceSeconds = v.site, v.soft, uint32((v.grace+time.Second-1)/time.Second)
	// A bad pattern is wrong usage, whether or not a node is up.
	if _, err := q.Rules(); err != nil {
		return err
	}
	var reply purgeapi.Reply
	if err := v.call(http.MethodPost, purgeapi.Path, q, &reply); err != nil {
		return err
	}
	if reply.Receipt == nil || reply.Confirmed == nil {
		return v.notANode("200 OK")
	}
	if err := v.report(reply); err != nil {
		return failure{err}
	}
	if len(reply.Unconfirmed) > 0 {
		return failure{fmt.Errorf("recorded, but not yet confirmed by %s, which will catch up", strings.Join(reply.Unconfirmed, ", "))}
	}
	return nil
}

func (v *invalidation) report(reply purgeapi.Reply) error {
	if v.asJSON {
		return nil
	}
	verb, count := "purged", fmt.Sprintf("%d copies", reply.Copies)
	if v.soft {
		verb = "soft-purged"
	}
	if reply.Copies == 1 {
		count = "1 copy"
	}
	if reply.Partial {
		count += " so far (the rest go in the background)"
	}
	_, err := fmt.Fprintf(v.cmd.OutOrStdout(), "%s %s; confirmed by %d of %d members; id %s\n",
		verb, count, len(reply.Confirmed), len(reply.Confirmed)+len(reply.Unconfirmed), reply.ID)
	return err
}
