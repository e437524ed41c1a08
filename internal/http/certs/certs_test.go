package certs

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/certs/certtest"
)

func TestChoose(t *testing.T) {
	past := time.Now().Add(-time.Hour)
	var all []*Certificate
	add := func(path string, spec certtest.Spec) {
		chain, key := spec.PEM()
		c, err := Parse(File{path, chain}, File{path, key})
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, c)
	}
	add("first", certtest.Spec{Names: []string{"first.test"}})
	add("rsa", certtest.Spec{Names: []string{"first.test", "shop.test"}, RSA: true})
	add("shop", certtest.Spec{Names: []string{"Shop.test"}})
	add("wildcard", certtest.Spec{Names: []string{"*.shop.test"}})
	add("www", certtest.Spec{Names: []string{"www.shop.test"}})
	add("lapsed", certtest.Spec{Names: []string{"old.shop.test", "lapsed.test"}, NotAfter: past})
	set := NewSet(all)

	rsaOnly := []tls.SignatureScheme{tls.PSSWithSHA256}
	either := []tls.SignatureScheme{tls.PSSWithSHA256, tls.ECDSAWithP256AndSHA256}
	for _, tc := range []struct {
		name    string
		schemes []tls.SignatureScheme
		want    string
	}{
		{"shop.test", either, "shop"},
		{"SHOP.test", either, "shop"},
		{"shop.test", rsaOnly, "rsa"},
		{"www.shop.test", either, "www"},
		{"img.shop.test", either, "wildcard"},
		{"a.b.shop.test", either, "first"},
		{"old.shop.test", either, "wildcard"},
		{"lapsed.test", either, "lapsed"},
		{"", either, "first"},
		{"unknown.test", either, "first"},
		{"unknown.test", rsaOnly, "rsa"},
		{"www.shop.test", rsaOnly, "www"},
	} {
		hello := &tls.ClientHelloInfo{ServerName: tc.name, SignatureSchemes: tc.schemes, SupportedVersions: []uint16{tls.VersionTLS13}}
		chosen := set.Choose(hello, time.Now())
		if got := all[slices.IndexFunc(all, func(c *Certificate) bool { return &c.Certificate == chosen })].Path; got != tc.want {
			t.Errorf("%q with %v: got %s, want %s", tc.name, tc.schemes, got, tc.want)
		}
	}
}

func TestParse(t *testing.T) {
	chain, key := certtest.Spec{Names: []string{"a.test"}}.PEM()
	other, otherKey := certtest.Spec{Names: []string{"b.test"}}.PEM()
	block := func(kind string) []byte { return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: []byte("junk")}) }
	windows := func(b []byte) []byte {
		return append([]byte("\ufeff"), bytes.ReplaceAll(b, []byte("\n"), []byte("\r\n"))...)
	}
	for name, tc := range map[string]struct {
		chain, key []byte
		want       string
	}{
		"a chain":          {slices.Concat(chain, other), key, ""},
		"one file":         {slices.Concat(key, chain), slices.Concat(key, chain), ""},
		"from Windows":     {windows(chain), windows(key), ""},
		"another key":      {chain, otherKey, "--tls-key k is not the key of the first certificate in c"},
		"leaf last":        {slices.Concat(other, chain), key, "--tls-key k is not the key of the first certificate in c"},
		"swapped":          {key, chain, "--tls-cert c: it holds a key and no certificate"},
		"no PEM":           {[]byte("\x30\x82"), key, "--tls-cert c: it holds no PEM certificate"},
		"no key":           {chain, nil, "--tls-key k: it holds no PEM private key"},
		"half written":     {slices.Concat(chain, other[:200]), key, "--tls-cert c: a PEM block is cut short"},
		"bad intermediate": {slices.Concat(chain, block("CERTIFICATE")), key, "--tls-cert c: certificate 2: "},
		"passphrase":       {chain, block("ENCRYPTED PRIVATE KEY"), "--tls-key k: the key has a passphrase"},
	} {
		_, err := Parse(File{"c", tc.chain}, File{"k", tc.key})
		if (err == nil) != (tc.want == "") || err != nil && !strings.HasPrefix(err.Error(), tc.want) {
			t.Errorf("%s: got %v, want %q", name, err, tc.want)
		}
	}
}
