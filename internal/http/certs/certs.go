// Package certs checks the certificates that clients are shown, and chooses among them by SNI.
package certs

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"slices"
	"strings"
	"time"
)

// Set is all of a node's certificates. It never changes: a reload makes another.
type Set struct {
	// All are in the order given.
	All []*Certificate
	// byName holds those for each name or wildcard, the best first.
	byName map[string][]*Certificate
}

// NewSet returns a set of one certificate or more. The first is the default.
func NewSet(all []*Certificate) *Set {
	s := &Set{All: all, byName: map[string][]*Certificate{}}
	// An RSA signature takes some thirty times as long as the others.
	slow := func(c *Certificate) int {
		if c.Leaf.PublicKeyAlgorithm == x509.RSA {
			return 1
		}
		return 0
	}
	for _, c := range slices.SortedStableFunc(slices.Values(all), func(a, b *Certificate) int { return cmp.Compare(slow(a), slow(b)) }) {
		for _, name := range c.Leaf.DNSNames {
			name = strings.ToLower(name)
			s.byName[name] = append(s.byName[name], c)
		}
	}
	return s
}

// Choose returns the best certificate that the client can use: one for the very
// name, else a wildcard, else the default. One that is out of date comes after all that are not.
func (s *Set) Choose(hello *tls.ClientHelloInfo, now time.Time) *tls.Certificate {
	name := strings.ToLower(hello.ServerName)
	_, parent, _ := strings.Cut(name, ".")
	candidates := slices.Concat(s.byName[name], s.byName["*."+parent])
	if first := s.All[0]; len(candidates) == 0 {
		candidates = append(candidates, first)
		if names := first.Leaf.DNSNames; len(names) > 0 {
			candidates = append(candidates, s.byName[strings.ToLower(names[0])]...)
		}
	}
	anyName := *hello
	anyName.ServerName = ""
	var outdated *Certificate
	for _, c := range candidates {
		switch {
		case anyName.SupportsCertificate(&c.Certificate) != nil:
		case c.current(now):
			return &c.Certificate
		case outdated == nil:
			outdated = c
		}
	}
	return &cmp.Or(outdated, candidates[0]).Certificate
}

// current reports whether the certificate is valid at the time.
func (c *Certificate) current(now time.Time) bool {
	return !now.Before(c.Leaf.NotBefore) && !now.After(c.Leaf.NotAfter)
}
