package main

import (
	"net/http"
	"strings"
	"testing"
)

func TestLogPrintsItsFailureAsJSON(t *testing.T) {
	down := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	for line, want := range map[string]string{
		"log|--json": `{"status":"error","error":"no answer from a node`,
		"log":        "no answer from a node",
	} {
		if status, output := run(down, line); status != 1 || !strings.HasPrefix(output, want) {
			t.Errorf("%s: %d %s", line, status, output)
		}
	}
}
