package config

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// Digest identifies a policy.
type Digest uint64

func (d Digest) String() string { return fmt.Sprintf("%016x", uint64(d)) }

// Digests are what a node tells the others about its policy.
type Digests struct {
	// Policy covers all that decides what is cached, and how. It leaves out what may differ
	// in a healthy cluster: paths, tokens, trusted proxies, and how --origin is reached.
	Policy Digest
	// Program covers the VCL alone, with its includes. It is 0 if there is none.
	Program uint64
}

// Digests returns those of the configuration.
func (c *Config) Digests() Digests {
	if c.VCL == nil {
		return Digests{Policy: digest(c.Plan.Digest())}
	}
	program, rules := programDigest(c.VCL.Sources()), &c.Policy.Rules
	return Digests{Policy: digest([]any{program, rules.DefaultTTL, rules.Grace, rules.Keep}), Program: uint64(program)}
}

func programDigest(sources []*syntax.Source) Digest {
	var texts [][]byte
	for _, source := range sources {
		texts = append(texts, []byte(source.Text))
	}
	return digest(texts)
}

func digest(data any) Digest {
	sum := sha256.New()
	if err := json.NewEncoder(sum).Encode(data); err != nil {
		panic(fmt.Sprintf("a policy is not plain data: %v", err))
	}
	return Digest(binary.BigEndian.Uint64(sum.Sum(nil)))
}
