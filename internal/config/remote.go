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

	purges                         bool
	settings                       table
	purgeTokenFile, adminTokenFile string
}

// DeclareRemote adds the flags of a command that invalidates to the set. Either token lets it in.
func DeclareRemote(set *pflag.FlagSet) *Remote { return declareRemote(set, true) }

// DeclareAdmin adds the flags of any other command that talks to a cluster. It has no use for the purge token.
func DeclareAdmin(set *pflag.FlagSet) *Remote { return declareRemote(set, false) }

func declareRemote(set *pflag.FlagSet, purges bool) *Remote {
	r := &Remote{purges: purges}
	r.settings = table{one("admin", defaultAdmin, atStart, &r.URL, parseAdmin, "the admin `address` of any node (or COLDFRAME_ADMIN)")}
	use := "needed beyond loopback or if the node has an admin token"
	if purges {
		r.settings = append(r.settings,
			one("purge-token-file", "", atStart, &r.purgeTokenFile, text, "a `file` with the purge token, "+use+" (or COLDFRAME_PURGE_TOKEN)"))
		use = "which does as well"
	}
	r.settings = append(r.settings,
		one("admin-token-file", "", atStart, &r.adminTokenFile, text, "a `file` with the admin token, "+use+" (or COLDFRAME_ADMIN_TOKEN)"))
	r.settings.addFlags(set)
	return r
}

// Load fills in what no flag has given from the variables, and reads the token.
func (r *Remote) Load(env func(name string) (string, bool)) (err error) {
	// A flag beats a variable, even the variable of the other token.
	adminFirst := r.adminTokenFile != "" && r.purgeTokenFile == ""
	if err := r.settings.readVariables(env); err != nil {
		return err
	}
	if r.purges && !adminFirst {
		r.Token, err = loadToken("purge-token-file", r.purgeTokenFile, env)
	}
	if err == nil && r.Token == "" {
		r.Token, err = loadToken("admin-token-file", r.adminTokenFile, env)
	}
	return err
}

// DeclareDuration adds a flag that takes a time as those of `serve` do. It has no
// variable: COLDFRAME_GRACE is the node's default grace, not that of a soft purge.
func DeclareDuration(set *pflag.FlagSet, into *time.Duration, name, usage string) {
	table{one(name, "", atStart, into, parseDuration, usage)}.addFlags(set)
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
