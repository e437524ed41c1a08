package config

import (
	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// Digests returns those of the configuration.
func (c *Config) Digests() cluster.Digests {
	if c.VCL == nil {
		return cluster.Digests{Policy: cluster.Digest(builtin.Hash(c.Plan.Digest()))}
	}
	program, rules := programDigest(c.VCL.Sources()), &c.Policy.Rules
	return cluster.Digests{Policy: cluster.Digest(builtin.Hash([]any{program, rules.DefaultTTL, rules.Grace, rules.Keep})), Program: program}
}

func programDigest(sources []*syntax.Source) uint64 {
	var texts [][]byte
	for _, source := range sources {
		texts = append(texts, []byte(source.Text))
	}
	return builtin.Hash(texts)
}
