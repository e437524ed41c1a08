package cluster

import "net/netip"

// Role is the tiers that a node plays.
type Role string

// The roles.
const (
	RoleEdge   Role = "edge"
	RoleShield Role = "shield"
	RoleBoth   Role = "both"
)

// Edge reports whether the node answers clients.
func (r Role) Edge() bool { return r != RoleShield }

// Shield reports whether the node talks to origins.
func (r Role) Shield() bool { return r != RoleEdge }

// Config is what a node needs to join a cluster.
type Config struct {
	// Name is "" for the default.
	Name        string
	Role        Role
	Gossip, RPC netip.AddrPort
	// Advertise, if valid, is the IP at which peers reach both.
	Advertise netip.Addr
	Join      []string
	// The node uses the first of Secrets, if there is any, and accepts all.
	Secrets [][]byte
	// SecretFile is where they are from, or "". ReadSecrets returns what such a file holds now.
	SecretFile  string
	ReadSecrets func(file string) ([][]byte, error)
}
