package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/coldframe-cache/coldframe/internal/admin"
	"github.com/coldframe-cache/coldframe/internal/config"
)

const (
	// headTimeout is longer than any route takes to answer.
	headTimeout = 45 * time.Second
	maxReply    = 64 << 20
)

// remote is a command's way to a node's admin address.
type remote struct {
	*config.Remote
	cmd    *cobra.Command
	asJSON bool
}

// declareRemote gives the command --json, --admin and --admin-token-file.
func declareRemote(cmd *cobra.Command) *remote {
	r := &remote{cmd: cmd}
	cmd.Flags().SortFlags = false
	cmd.Flags().BoolVar(&r.asJSON, "json", false, "print the node's reply as JSON")
	r.Remote = config.DeclareAdmin(cmd.Flags())
	return r
}

// open sends a request with in, unless that is nil, as its JSON body. The caller closes the response.
func (r *remote) open(method, target string, in any) (*http.Response, error) {
	if err := r.Load(os.LookupEnv); err != nil {
		return nil, err
	}
	var body []byte
	if in != nil {
		body, _ = json.Marshal(in) // strings and numbers always encode
	}
	req, err := http.NewRequestWithContext(r.cmd.Context(), method, r.URL+target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if in != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if r.Token != "" {
		req.Header.Set("Authorization", "Bearer "+r.Token)
	}
	// The token is for the node alone: no proxy from the environment, and no redirects.
	transport := &http.Transport{
		DialContext: (&net.Dialer{Timeout: 5 * time.Second}).DialContext, TLSHandshakeTimeout: 5 * time.Second,
		ResponseHeaderTimeout: headTimeout, DisableKeepAlives: true,
	}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return nil, failure{fmt.Errorf("no answer from a node at --admin %s: %w", r.URL, err)}
	}
	return resp, nil
}

// call decodes a 2xx into out, and returns any other answer as an error: a 400 as wrong usage.
// With --json it prints either.
func (r *remote) call(method, target string, in, out any) error {
	return r.printJSON(r.exchange(method, target, in, out))
}

// show prints the page, unless --json has had the answer printed instead.
func (r *remote) show(p *page) error {
	if r.asJSON {
		return nil
	}
	_, err := io.WriteString(r.cmd.OutOrStdout(), p.String())
	return failed(err)
}

// printJSON prints, with --json, the answer, or the error as a node would have put it. It passes the error on.
func (r *remote) printJSON(body []byte, err error) error {
	if !r.asJSON {
		return err
	}
	if err != nil {
		body, _ = json.Marshal(admin.Problem{Status: "error", Error: err.Error()}) // strings always encode
	}
	_, printing := fmt.Fprintf(r.cmd.OutOrStdout(), "%s\n", bytes.TrimSpace(body))
	return cmp.Or(failed(printing), err)
}

func (r *remote) exchange(method, target string, in, out any) ([]byte, error) {
	resp, err := r.open(method, target, in)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	defer time.AfterFunc(headTimeout, func() { resp.Body.Close() }).Stop()
	if resp.StatusCode/100 != 2 {
		return nil, r.refusal(resp)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxReply))
	if err != nil || json.Unmarshal(body, out) != nil {
		return nil, r.notANode(resp.Status)
	}
	return body, nil
}

// refusal returns the error that a response other than a 2xx stands for.
func (r *remote) refusal(resp *http.Response) error {
	var problem admin.Problem
	switch err := json.NewDecoder(io.LimitReader(resp.Body, maxReply)).Decode(&problem); {
	case err != nil || problem.Error == "":
		return r.notANode(resp.Status)
	case resp.StatusCode == http.StatusBadRequest:
		return errors.New(problem.Error)
	}
	return failure{errors.New(problem.Error)}
}

// notANode returns the error for an answer, with the status, that is not a node's.
func (r *remote) notANode(status string) error {
	return failure{fmt.Errorf("%s answered %s, and not as a node does; is it an admin address?", r.URL, status)}
}
