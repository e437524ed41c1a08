package esi

import (
	"context"
	"io"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

func TestWorkAheadIsChargedOrLeftUndone(t *testing.T) {
	text := strings.Repeat("<p>text</p>", 80_000)
	for _, short := range []bool{false, true} {
		withSite(t, func(t *testing.T, s *site) {
			others := s.budget.Charge(memory.Buffers)
			defer others.Release()
			if short {
				others.Set(s.budget.Available(memory.Buffers))
			}
			gate := make(chan struct{})
			s.serve = func(context.Context, string) (io.Reader, error) {
				<-gate
				return strings.NewReader("<f>"), nil
			}
			page := make(chan string)
			go func() {
				got, _ := s.get(t, include("/")+text+strings.Repeat(include("/"), 20))
				page <- got
			}()
			synctest.Wait()
			read, charged := s.read.Load(), s.budget.Used(memory.Buffers)-others.Size()
			if read > charged+PageSize || (read > int64(len(text))) == short {
				t.Errorf("memory is short: %t; %d bytes were read ahead, and %d are charged", short, read, charged)
			}
			close(gate)
			if got, want := <-page, "<f>"+text+strings.Repeat("<f>", 20); got != want {
				t.Errorf("got %d bytes, want %d", len(got), len(want))
			}
		})
	}
}
