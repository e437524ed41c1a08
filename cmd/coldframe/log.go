package main

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/coldframe-cache/coldframe/internal/admin/api"
	"github.com/coldframe-cache/coldframe/internal/observe/accesslog"
)

// maxLine is several times the longest record.
const maxLine = 256 << 10

func newLog() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "log",
		Short: "Follow requests live, on every edge",
		Long: `Show each request as it ends, on whichever edge, until interrupted. A request must meet
every filter. Repeat a filter to allow any of its values.

Standard error says which edges are followed, and how many lines were lost if they
come faster than they are read.`,
		Example: `  coldframe log
  coldframe log --status 5xx --host shop.example.com
  coldframe log --path /api/ --outcome miss,pass --slower-than 500ms
  coldframe log --json | jq -r .target`,
		Args: cobra.NoArgs,
	}
	filters := map[string]*[]string{}
	for _, c := range accesslog.Criteria {
		filters[c.Name] = cmd.Flags().StringArray(c.Name, nil, c.Usage)
	}
	_ = cmd.RegisterFlagCompletionFunc("outcome", cobra.FixedCompletions(accesslog.Outcomes(), cobra.ShellCompDirectiveNoFileComp)) // the flag is there
	r := declareRemote(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		query := url.Values{}
		for name, values := range filters {
			query[name] = *values
		}
		if _, err := accesslog.ParseFilter(query.Encode()); err != nil {
			return err
		}
		interrupted, _ := signals()
		cmd.SetContext(interrupted)
		if err := r.follow(query); interrupted.Err() == nil {
			return r.printJSON(nil, err)
		}
		return nil
	}
	return cmd
}

// follow prints lines until it fails.
func (r *remote) follow(query url.Values) error {
	resp, err := r.open(http.MethodGet, "/v1/log?"+query.Encode(), nil)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return r.refusal(resp)
	}
	if resp.Header.Get("Content-Type") != "application/x-ndjson" {
		return r.notANode(resp.Status)
	}
	in, out := bufio.NewReaderSize(resp.Body, maxLine), bufio.NewWriter(r.cmd.OutOrStdout())
	defer out.Flush()
	for {
		line, err := in.ReadSlice('\n')
		if err != nil {
			return failure{fmt.Errorf("the node at --admin %s has ended the log: %w", r.URL, err)}
		}
		var notice api.Notice
		var record accesslog.Record
		switch {
		case bytes.HasPrefix(line, []byte(api.NoticePrefix)) && json.Unmarshal(line, &notice) == nil:
			_ = out.Flush() // an error stays, for the next
			printNotice(r.cmd.ErrOrStderr(), notice)
		case r.asJSON:
			_, _ = out.Write(line) // likewise
		case json.Unmarshal(line, &record) == nil:
			printRecord(out, &record)
		default:
			return r.notANode(resp.Status)
		}
		if in.Buffered() == 0 {
			if err := out.Flush(); err != nil {
				return failure{err}
			}
		}
	}
}

func printNotice(w io.Writer, n api.Notice) {
	switch {
	case n.Notice == api.Lost:
		fmt.Fprintf(w, "lost %d lines, which came faster than they were read\n", n.Lines)
	case n.Error != "":
		fmt.Fprintf(w, "%s %s: %s\n", n.Notice, cmp.Or(n.Node, "anything"), n.Error)
	default:
		fmt.Fprintln(w, n.Notice, n.Node)
	}
}

func printRecord(w io.Writer, r *accesslog.Record) {
	fmt.Fprintf(w, "%s %d %-9s %8.1fms %8dB  %s %s%s  %s %s %s\n", r.Time.Local().Format(time.TimeOnly+".000"), r.Status, r.Outcome,
		r.Seconds*1000, r.Bytes, cmp.Or(r.Method, "-"), r.Host, r.Target, r.Client, r.Node, r.RequestID)
	detail := func(label, text string) {
		if text != "" {
			fmt.Fprintf(w, "%13s%s: %s\n", "", label, text)
		}
	}
	if r.Outcome != "hit" {
		detail("cache", r.CacheStatus)
	}
	if r.Cut {
		detail("cut", r.Error)
	} else {
		detail("cause", r.Error)
	}
	for _, note := range r.Notes {
		detail("vcl", note)
	}
}
