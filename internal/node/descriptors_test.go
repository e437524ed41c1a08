package node

import (
	"testing"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/config"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
)

func TestDescriptorsAreDivided(t *testing.T) {
	for _, c := range []struct {
		role                             cluster.Role
		limit, clients                   int
		forAdmin, forClients, forOrigins int
	}{
		{cluster.RoleShield, 1024, 0, 128, 0, 512},
		{cluster.RoleEdge, 1024, 0, 128, 512, 0},
		{cluster.RoleBoth, 1024, 0, 128, 256, 384},
		{cluster.RoleBoth, 1024, 300, 128, 256, 256},
		{cluster.RoleBoth, 21792, 10000, 1280, 18976, 10000},
	} {
		var settings config.Config
		var origins origin.Limiter
		settings.Cluster.Role, settings.Origin.MaxConnections = c.role, 1024
		d := divideDescriptors(c.limit, &settings, &origins)
		if d.SetClients(c.clients); d.forAdmin != c.forAdmin || d.ForClients() != c.forClients || origins.Descriptors() != c.forOrigins {
			t.Errorf("%+v: got %d, %d, %d", c, d.forAdmin, d.ForClients(), origins.Descriptors())
		}
	}
}
