package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/coldframe-cache/coldframe/internal/config"
	"github.com/coldframe-cache/coldframe/internal/purgeapi"
)

// invalidation is what `purge` and `ban` share: their flags, the call and its report.
type invalidation struct {
	cmd          *cobra.Command
	remote       *config.Remote
	soft, asJSON bool
	site         string
	grace        time.Duration
}

func declareInvalidation(cmd *cobra.Command) *invalidation {
	v := &invalidation{cmd: cmd}
	cmd.Flags().StringVar(&v.site, "site", "", "the `name` of a site in the configuration, to leave the others alone")
	cmd.Flags().BoolVar(&v.soft, "soft", false, "end the copies' ttl, and leave them their grace and keep")
	config.DeclareDuration(cmd.Flags(), &v.grace, "grace", "with --soft, the least `time` of grace that a copy is left with, within its lifetime")
	cmd.Flags().BoolVar(&v.asJSON, "json", false, "print the node's reply as JSON")
	v.remote = config.DeclareRemote(cmd.Flags())
	return v
}

func (v *invalidation) run(q purgeapi.Request) error {
	if v.grace > 0 && !v.soft {
		return errors.New("--grace needs --soft")
	}
	q.Site, q.Soft, q.GraceSeconds = v.site, v.soft, uint32((v.grace+time.Second-1)/time.Second)
	// A bad pattern is wrong usage, whether or not a node is up.
	if _, err := q.Rule(); err != nil {
		return err
	}
	if err := v.remote.Load(os.LookupEnv); err != nil {
		return err
	}
	status, reply, err := v.post(q)
	if err != nil {
		reply = purgeapi.Reply{Status: "error", Error: err.Error()}
	}
	if err := v.report(reply); err != nil {
		return failure{err}
	}
	switch status {
	case http.StatusOK:
		return nil
	case http.StatusAccepted:
		return failure{fmt.Errorf("recorded, but not yet confirmed by %s, which will catch up", strings.Join(reply.Unconfirmed, ", "))}
	case http.StatusBadRequest:
		return errors.New(reply.Error)
	}
	return failure{errors.New(reply.Error)}
}

// post returns a status only with a reply that is a node's.
func (v *invalidation) post(q purgeapi.Request) (status int, reply purgeapi.Reply, err error) {
	body, _ := json.Marshal(q) // strings and numbers always encode
	req, err := http.NewRequestWithContext(v.cmd.Context(), http.MethodPost, v.remote.URL+purgeapi.Path, bytes.NewReader(body))
	if err != nil {
		return 0, reply, err
	}
	req.Header.Set("Content-Type", "application/json")
	if v.remote.Token != "" {
		req.Header.Set("Authorization", "Bearer "+v.remote.Token)
	}
	// The token is for the node alone: no proxy from the environment, and no redirects.
	client := http.Client{
		Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 15 * time.Second,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	resp, err := client.Do(req)
	if err != nil {
		return 0, reply, fmt.Errorf("no answer from a node at --admin %s: %w", v.remote.URL, errors.Unwrap(err))
	}
	defer resp.Body.Close()
	err = json.NewDecoder(io.LimitReader(resp.Body, 1<<20)).Decode(&reply)
	recorded := resp.StatusCode == http.StatusOK || resp.StatusCode == http.StatusAccepted
	if err != nil || recorded && (reply.Receipt == nil || reply.Confirmed == nil) || !recorded && reply.Error == "" {
		return 0, reply, fmt.Errorf("%s answered %s, and not as a node does; is it an admin address?", v.remote.URL, resp.Status)
	}
	return resp.StatusCode, reply, nil
}

func (v *invalidation) report(reply purgeapi.Reply) error {
	out := v.cmd.OutOrStdout()
	if v.asJSON {
		return json.NewEncoder(out).Encode(reply)
	}
	if reply.Receipt == nil {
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
	_, err := fmt.Fprintf(out, "%s %s; confirmed by %d of %d members; id %s\n",
		verb, count, len(reply.Confirmed), len(reply.Confirmed)+len(reply.Unconfirmed), reply.ID)
	return err
}
