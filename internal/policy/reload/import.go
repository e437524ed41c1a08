package reload

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/coldframe-cache/coldframe/internal/observe/panics"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// In a roll-out, nodes restart one by one with a new VCL file. So an edge may run a program that its shield has
// not had yet, or has lost in its own restart. The shield then imports that program: it gets the files from
// another member, and keeps them running for as long as it would keep a program of its own that was replaced.

const (
	// importWait is how long, from the start of an import, requests wait for it.
	importWait = 5 * time.Second
	// importRetry is the pause after an import has failed. No request waits for the later attempts.
	importRetry = 2 * time.Second
	// failureKept is how long a failure is remembered if no request asks for its program again.
	failureKept = time.Minute
)

var (
	errNotVCL          = errors.New("the edge runs no VCL, and this shield does")
	errStillImporting  = errors.New("its VCL is still being loaded")
	errTooManyPrograms = fmt.Errorf("the edges run more than %d other programs", maxKept)
)

// Importer builds the generation of a VCL program that another member runs.
type Importer func(ctx context.Context, program uint64) (*Generation, error)

type importAttempt struct {
	// waited ends when requests stop waiting: the first attempt is over, or has taken too long.
	waited context.Context
	// err is why the last attempt has failed. failed is when, and is zero while one is under way.
	err    error
	failed time.Time
}

// Sources returns the files of an open program, or nil.
func (s *Switch) Sources(program uint64) []*syntax.Source {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.open {
		if g.Program == program {
			return g.Sources
		}
	}
	return nil
}

// awaitImport starts an import unless one is under way, and waits for it. It returns why the program
// may still be missing, for the log. Only acquireFor can tell whether it is.
func (s *Switch) awaitImport(ctx context.Context, program uint64) error {
	a, err := s.startImport(program)
	if a == nil {
		return err
	}
	select {
	case <-a.waited.Done():
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return a.err
}

// startImport returns the attempt to wait for, or nil if there is no need or no way.
func (s *Switch) startImport(program uint64) (*importAttempt, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.imports, func(_ uint64, a *importAttempt) bool { return !a.failed.IsZero() && time.Since(a.failed) > failureKept })
	a, stopWaiting := s.imports[program], func() {}
	switch {
	case program == 0 || s.importer == nil:
		return nil, errNotVCL
	case s.ctx.Err() != nil || slices.ContainsFunc(s.kept, func(g *Generation) bool { return g.Program == program }):
		return nil, nil
	case a != nil && (a.failed.IsZero() || time.Since(a.failed) < importRetry):
		return a, nil
	case len(s.kept) > maxKept || a == nil && len(s.imports) >= maxKept:
		// One more would push out a program that is in use, which would then be imported again.
		return nil, errTooManyPrograms
	case a == nil:
		a = &importAttempt{err: errStillImporting}
		a.waited, stopWaiting = context.WithTimeout(s.ctx, importWait)
		s.imports[program] = a
	}
	a.failed = time.Time{}
	s.background.Go(func() {
		defer stopWaiting()
		s.runImport(program, a)
	})
	return a, nil
}

func (s *Switch) runImport(program uint64, a *importAttempt) {
	g, err := s.buildImport(program)
	if err == nil {
		g.Program = program
		s.Add(g)
		s.log.Info("imported the VCL that an edge runs", "program", fmt.Sprintf("%016x", program))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if a.err = err; err != nil {
		a.failed = time.Now()
		return
	}
	delete(s.imports, program)
	g.served = true
	s.retire(g)
}

func (s *Switch) buildImport(program uint64) (_ *Generation, err error) {
	defer panics.Recover(func() { err = panics.Err })
	return s.importer(s.ctx, program)
}
