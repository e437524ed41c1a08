package certs

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// File is a PEM file that has been read.
type File struct {
	Path string
	PEM  []byte
}

// Certificate is a chain with its key.
type Certificate struct {
	tls.Certificate
	// Path is the chain's file.
	Path string
}

// Parse checks a chain, leaf first, against its key. An error names the file at fault.
func Parse(chain, key File) (*Certificate, error) {
	if err := checkChain(chain.blocks()); err != nil {
		return nil, fmt.Errorf("--tls-cert %s: %w", chain.Path, err)
	}
	if err := checkKey(key.blocks()); err != nil {
		return nil, fmt.Errorf("--tls-key %s: %w", key.Path, err)
	}
	pair, err := tls.X509KeyPair(chain.text(), key.text())
	if err != nil {
		return nil, fmt.Errorf("--tls-key %s is not the key of the first certificate in %s: %s",
			key.Path, chain.Path, strings.TrimPrefix(err.Error(), "tls: "))
	}
	return &Certificate{pair, chain.Path}, nil
}

func (f File) text() []byte { return []byte(strings.TrimPrefix(string(f.PEM), "\ufeff")) }

// blocks also counts the blocks that are damaged, which encoding/pem passes over in silence.
func (f File) blocks() (blocks []*pem.Block, damaged int) {
	for block, rest := pem.Decode(f.text()); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	return blocks, strings.Count(string(f.PEM), "-----BEGIN ") - len(blocks)
}

var errDamaged = errors.New("a PEM block is cut short or damaged")

func checkChain(blocks []*pem.Block, damaged int) error {
	found := 0
	for _, block := range blocks {
		if block.Type != "CERTIFICATE" {
			continue
		}
		found++
		if _, err := x509.ParseCertificate(block.Bytes); err != nil {
			return fmt.Errorf("certificate %d: %w", found, err)
		}
	}
	switch {
	case damaged > 0:
		return errDamaged
	case found > 0:
		return nil
	case slices.ContainsFunc(blocks, isKey):
		return errors.New("it holds a key and no certificate; are --tls-cert and --tls-key swapped?")
	}
	return errors.New("it holds no PEM certificate, which begins with -----BEGIN CERTIFICATE-----")
}

func checkKey(blocks []*pem.Block, damaged int) error {
	switch i := slices.IndexFunc(blocks, isKey); {
	case damaged > 0:
		return errDamaged
	case i < 0:
		return errors.New("it holds no PEM private key")
	case strings.HasPrefix(blocks[i].Type, "ENCRYPTED"), blocks[i].Headers["DEK-Info"] != "":
		return errors.New("the key has a passphrase; `openssl pkey` removes it")
	}
	return nil
}

func isKey(block *pem.Block) bool { return strings.HasSuffix(block.Type, "PRIVATE KEY") }
