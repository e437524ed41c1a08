package config

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// Digests returns those of the configuration.
func (c *Config) Digests() cluster.Digests {
	if c.VCL == nil {
		return cluster.Digests{Policy: digest(c.Plan.Digest())}
	}
	program, rules := programDigest(c.VCL.Sources()), &c.Policy.Rules
	return cluster.Digests{Policy: digest([]any{program, rules.DefaultTTL, rules.Grace, rules.Keep}), Program: uint64(program)}
}

func programDigest(sources []*syntax.Source) cluster.Digest {
	var texts [][]byte
	for _, source := range sources {
		texts = append(texts, []byte(source.Text))
	}
	return digest(texts)
}

func digest(data any) cluster.Digest {
	sum := sha256.New()
	if err := json.NewEncoder(sum).Encode(data); err != nil {
		panic(fmt.Sprintf("a policy is not plain data: %v", err))
	}
	return cluster.Digest(binary.BigEndian.Uint64(sum.Sum(nil)))
}
