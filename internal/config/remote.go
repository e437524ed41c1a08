package config

import (
	"errors"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
)

const defaultAdmin = "127.0.0.1:8081"

// Remote is how a command reaches a cluster. Its flags and variables have the
// names that `serve` has, so that in a node's own environment none is needed.
type Remote struct {
	// URL is that of a node's admin address, with no path.
	URL string
	// Token is the purge token, or else the admin token, or "".
	Token string

	purges bool
	flags  Flags
}

// DeclareRemote adds the flags of a command that invalidates to the set. Either token lets it in.
func DeclareRemote(set *pflag.FlagSet) *Remote { return declareRemote(set, true) }

// DeclareAdmin adds the flags of any other command that talks to a cluster. It has no use for the purge token.
func DeclareAdmin(set *pflag.FlagSet) *Remote { return declareRemote(set, false) }

func declareRemote(set *pflag.FlagSet, purges bool) *Remote {
	// A set of their own, since the command's other flags must not be read from
	// variables: COLDFRAME_GRACE is the node's default, not a soft purge's.
	r := &Remote{purges: purges, flags: Flags{set: pflag.NewFlagSet("", pflag.ContinueOnError)}}
	f, use := &r.flags, "needed beyond loopback or if the node has an admin token"
	f.set.SortFlags = false // the usage of one token follows on from the other's
	one(f, &r.URL, "admin", defaultAdmin, "the admin `address` of any node (or COLDFRAME_ADMIN)", parseAdmin)
	if purges {
		one(f, &f.purgeTokenFile, "purge-token-file", "", "a `file` with the purge token, "+use+" (or COLDFRAME_PURGE_TOKEN)", text)
		use = "which does as well"
	}
	one(f, &f.adminTokenFile, "admin-token-file", "", "a `file` with the admin token, "+use+" (or COLDFRAME_ADMIN_TOKEN)", text)
	set.AddFlagSet(f.set)
	return r
}

// Load fills in what the flags have left open from the variables, and reads the token.
func (r *Remote) Load(env func(name string) (string, bool)) (err error) {
	f := &r.flags
	// A flag beats a variable, also that of the other token.
	adminFirst := f.adminTokenFile != "" && f.purgeTokenFile == ""
	if err := f.readVariables(env); err != nil {
		return err
	}
	if r.purges && !adminFirst {
		r.Token, err = f.purgeToken(env)
	}
	if err == nil && r.Token == "" {
		r.Token, err = f.adminToken(env)
	}
	return err
}

// DeclareDuration adds a flag that takes a time as those of `serve` do.
func DeclareDuration(set *pflag.FlagSet, into *time.Duration, name, usage string) {
	one(&Flags{set: set}, into, name, "", usage, parseDuration)
}

// parseAdmin takes what --admin of `serve` does, or the URL of a proxy in front of that.
func parseAdmin(s string) (string, error) {
	if strings.Contains(s, "://") {
		u, err := url.Parse(s)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || !isHost(u.Hostname()) || strings.TrimSuffix(s, "/") != u.Scheme+"://"+u.Host {
			return "", errors.New("want host:port, or an http or https URL with no path")
		}
		return u.Scheme + "://" + u.Host, nil
	}
	host, port, err := splitAddress(s)
	if ip, _ := netip.ParseAddr(host); host == "" || ip.IsUnspecified() { // a name is not unspecified
		host = "127.0.0.1"
	}
	return "http://" + net.JoinHostPort(host, strconv.Itoa(int(port))), err
}
