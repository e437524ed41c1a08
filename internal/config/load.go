package config

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"mime"
	"net/netip"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/coldframe-cache/coldframe/cluster"
)

const (
	minMemory    = 1 << 20
	maxErrorPage = 1 << 20
)

// Parse returns the configuration that the arguments of `serve` give, with no variables set.
func Parse(args ...string) (*Config, error) {
	return ParseWith(func(string) (string, bool) { return "", false }, args...)
}

// ParseWith is Parse with variables.
func ParseWith(env func(name string) (string, bool), args ...string) (*Config, error) {
	set := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	flags := Declare(set)
	if err := set.Parse(args); err != nil {
		return nil, err
	}
	if set.NArg() > 0 {
		return nil, fmt.Errorf("%q is not a flag", set.Arg(0))
	}
	return flags.Load(env)
}

// Load fills in the flags that were not given from their variables and then from --config,
// reads the files that they name, and checks that they fit together.
func (f *Flags) Load(env func(name string) (string, bool)) (*Config, error) {
	f.noteArguments(env)
	if err := f.readVariables(env); err != nil {
		return nil, err
	}
	if err := f.readConfigFile(env); err != nil {
		return nil, err
	}
	if err := f.checkFixed(); err != nil {
		return nil, err
	}
	f.deriveDefaults()
	c := &f.config
	c.Cluster.SecretFile = f.secretFile
	var err error
	if f.running != nil {
		c.Cluster.Secrets = f.running.Cluster.Secrets // the cluster follows their file by itself
	} else if c.Cluster.Secrets, err = loadSecrets(f.secretFile, env); err != nil {
		return nil, err
	}
	c.adminTokenFile = f.adminTokenFile
	if c.AdminToken, err = f.adminToken(env); err != nil {
		return nil, err
	}
	if c.PurgeToken, err = f.purgeToken(env); err != nil {
		return nil, err
	}
	if err := cmp.Or(f.loadVCL(), f.loadErrorPage(), f.loadAuthorities(), f.loadPlan(), f.loadCertificates(), c.check(), checkCluster(&c.Cluster)); err != nil {
		return nil, err
	}
	return c, nil
}

func (f *Flags) readVariables(env func(string) (string, bool)) (err error) {
	f.set.VisitAll(func(flag *pflag.Flag) {
		name := "COLDFRAME_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		given, found := env(name)
		// An empty variable is an unset one, except where it empties a list.
		if v, ours := flag.Value.(*value); err != nil || flag.Changed || !found || given == "" && (!ours || !v.list) {
			return
		}
		if cause := flag.Value.Set(given); cause != nil {
			if flag.Value.Type() == "bool" {
				cause = errors.New("want true or false")
			}
			err = fmt.Errorf("%s=%q: %w", name, given, cause)
		}
		flag.Changed = true
	})
	return err
}

// deriveDefaults sets the defaults that depend on other flags.
func (f *Flags) deriveDefaults() {
	c := &f.config
	c.MaxObjectSize = cmp.Or(c.MaxObjectSize, c.Memory/8)
	if cl := &c.Cluster; cl.Advertise.IsValid() {
		for name, address := range map[string]*netip.AddrPort{"gossip": &cl.Gossip, "rpc": &cl.RPC} {
			if !f.set.Changed(name) {
				*address = netip.AddrPortFrom(cl.Advertise, address.Port())
			}
		}
	}
	if c.Policy.Rules.Strict && !f.set.Changed("grace") {
		c.Policy.Rules.Grace = 0
	}
	if c.Policy.Rules.Strict && !f.set.Changed("trust-public") {
		c.Policy.Rules.TrustPublic = true
	}
	c.Policy.PassErrors = f.originErrors == "pass" || c.Policy.Rules.Strict && !f.set.Changed("origin-errors")
}

func (f *Flags) loadErrorPage() (err error) {
	if f.errorPageFile == "" {
		return nil
	}
	p := &f.config.Policy
	p.ErrorPageType = cmp.Or(mime.TypeByExtension(filepath.Ext(f.errorPageFile)), "text/html; charset=utf-8")
	p.ErrorPage, err = readFile("error-page", f.errorPageFile, maxErrorPage)
	return err
}

func (f *Flags) loadAuthorities() error {
	if f.originCAFile == "" {
		return nil
	}
	pem, err := readFile("origin-ca-file", f.originCAFile, 4<<20)
	if err != nil {
		return err
	}
	f.config.Origin.Roots, f.authorities = x509.NewCertPool(), pem
	if !f.config.Origin.Roots.AppendCertsFromPEM(pem) {
		return fmt.Errorf("--origin-ca-file %s holds no PEM certificate", f.originCAFile)
	}
	return nil
}

func (c *Config) check() error {
	switch {
	case c.Cluster.Role.Shield() && len(c.Origin.URLs) == 0 && c.VCL == nil && (c.Plan == nil || c.Plan.Sites == nil):
		return fmt.Errorf("role %s needs an origin, such as --origin http://127.0.0.1:3000", c.Cluster.Role)
	case c.MaxObjectSize > c.Memory:
		return errors.New("--max-object-size is larger than --memory")
	}
	return nil
}

func checkCluster(c *cluster.Config) error {
	for _, bind := range []struct {
		flag    string
		address netip.AddrPort
	}{{"gossip", c.Gossip}, {"rpc", c.RPC}} {
		ip := bind.address.Addr()
		switch {
		case c.Secrets == nil && !ip.IsLoopback():
			return fmt.Errorf("--%s %s is beyond loopback, which needs a secret: make one with `coldframe keygen` and pass --secret-file",
				bind.flag, bind.address)
		case ip.IsLoopback() && c.Advertise.IsValid() && !c.Advertise.IsLoopback():
			return fmt.Errorf("--%s %s is on loopback, where peers that use --advertise %s cannot reach it", bind.flag, bind.address, c.Advertise)
		}
	}
	return nil
}
