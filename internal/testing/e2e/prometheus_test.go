package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
)

// cmdPrometheus starts one with the configuration that ships, but for its targets and intervals.
func (w *world) cmdPrometheus(args []string) error {
	targets, err := json.Marshal(strings.Fields(w.withAddresses(strings.Join(args, " "))))
	w.ts.Check(err)
	text := regexp.MustCompile(`targets: .*`).ReplaceAllString(w.shipped("prometheus/prometheus.yml"), "targets: "+string(targets))
	w.ts.Check(os.WriteFile(w.ts.MkAbs("prometheus.yml"), []byte(strings.ReplaceAll(text, "15s", "1s")), 0o600))
	w.ts.Check(os.WriteFile(w.ts.MkAbs("alerts.yml"), []byte(w.shipped("prometheus/alerts.yml")), 0o600))
	program, err := findProgram("prometheus")
	w.ts.Check(err)
	w.start("prometheus", nil, program, "--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address=@prometheus.admin")
	return poll(func() error {
		// A rate needs two samples.
		found, err := w.promQL(`count_over_time(coldframe_ready[1m]) >= 2`)
		if err == nil && len(found) != len(args) {
			err = fmt.Errorf("only %d targets have been scraped", len(found))
		}
		return err
	})
}

// promQL returns the labels of each series in the result.
func (w *world) promQL(query string) (series []map[string]string, err error) {
	body, err := w.admin("prometheus", "/api/v1/query?query="+url.QueryEscape(query))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", query, err)
	}
	var reply struct {
		Data struct {
			Result []struct{ Metric map[string]string }
		}
	}
	err = json.Unmarshal(body, &reply)
	for _, result := range reply.Data.Result {
		series = append(series, result.Metric)
	}
	return series, err
}

// cmdQueries checks the query that it is given, or else all in the dashboard and the alerts.
func (w *world) cmdQueries(args []string) error {
	if len(args) > 0 {
		return w.checkQuery(args[0], strings.Join(args[1:], " "))
	}
	var dashboard struct {
		Templating struct {
			List []struct{ Type, Query string }
		}
		Panels []struct {
			Targets []struct{ Expr, LegendFormat string }
		}
	}
	var alerts struct {
		Groups []struct {
			Rules []struct {
				Expr        string
				Annotations struct{ Summary string }
			}
		}
	}
	w.ts.Check(json.Unmarshal([]byte(w.shipped("grafana/coldframe.json")), &dashboard))
	w.ts.Check(yaml.Unmarshal([]byte(w.shipped("prometheus/alerts.yml")), &alerts))

	var plots, rules int
	var faults []error
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			metric, label, _ := strings.Cut(strings.TrimPrefix(variable.Query, "label_values("), ", ")
			faults = append(faults, w.checkQuery(metric, "{{"+strings.TrimSuffix(label, ")")+"}}"))
		}
	}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			query := strings.NewReplacer("$job", "coldframe", "$__rate_interval", "1m").Replace(target.Expr)
			faults = append(faults, w.checkQuery(query, target.LegendFormat))
			if found, _ := w.promQL(query); found == nil { // checkQuery has reported any error
				faults = append(faults, fmt.Errorf("%s plots nothing", query))
			}
			plots++
		}
	}
	for _, group := range alerts.Groups {
		for _, rule := range group.Rules {
			faults = append(faults, w.checkQuery(rule.Expr, rule.Annotations.Summary))
			rules++
		}
	}
	w.need(plots > 0 && rules > 0, "the dashboard and the alerts have queries")
	w.ts.Logf("%d plots and %d alerts", plots, rules)
	return errors.Join(faults...)
}

var (
	grouping = regexp.MustCompile(`\b(?:by|on) \(([^)]*)\)`)
	// A word is a metric, unless it is a function or an operator.
	selector   = regexp.MustCompile(`\b([a-z_]\w*)(\{[^}]*\})?(\()?`)
	operators  = []string{"sum", "min", "max", "avg", "count", "and", "or", "unless"}
	choice     = regexp.MustCompile(`(\w+)=~"([^"]*)"`)
	shownLabel = regexp.MustCompile(`\{\{ ?(?:\$labels\.)?(\w+)`)
)

// checkQuery has Prometheus run the query. Then each selector in it must match a series, with each
// value that it offers a choice of, and with every label that the query groups by or its caption shows.
func (w *world) checkQuery(query, caption string) error {
	if _, err := w.promQL(query); err != nil {
		return err
	}
	var selectors []string
	for _, m := range selector.FindAllStringSubmatch(grouping.ReplaceAllString(query, ""), -1) {
		if m[3] != "" || slices.Contains(operators, m[1]) {
			continue
		}
		selectors = append(selectors, m[0])
		for _, c := range choice.FindAllStringSubmatch(m[0], -1) {
			for value := range strings.SplitSeq(c[2], "|") {
				selectors = append(selectors, strings.Replace(m[0], c[0], c[1]+`=~"`+value+`"`, 1))
			}
		}
	}
	var labels []string
	for _, m := range append(grouping.FindAllStringSubmatch(query, -1), shownLabel.FindAllStringSubmatch(caption, -1)...) {
		labels = append(labels, strings.Split(m[1], ", ")...)
	}
	for _, s := range selectors {
		found, err := w.promQL(s)
		if err != nil {
			return err
		} else if found == nil {
			return fmt.Errorf("no series matches %s, in %s", s, query)
		}
		for _, label := range labels {
			if found[0][label] == "" {
				return fmt.Errorf("%s has no label %s, in %s", s, label, query)
			}
		}
	}
	return nil
}
