package purgeapi

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// Fastly's Drupal module asks about its account before it purges: it checks its token's
// scopes, and its settings form lists the services and tests the connection to one.

// allSites is the service that is listed for the whole cache. Any id that is no site's name means the same.
const allSites = "all-sites"

type fastlyService struct {
	ID   string `json:"id"`
	Name string `json:"name"`
}

type fastlyToken struct {
	// The module compares Scopes with its own list, so their order matters.
	Scopes []string `json:"scopes"`
	// Services is empty, which means any. A site's token is kept to its site whichever it names.
	Services []string `json:"services"`
}

// accountAnswer returns the body for a caller whose token is bound to the site, or to none.
type accountAnswer func(a *Access, bound *builtin.Site) any

// accountRoute returns the answer to a GET of the path, or nil if that is not one of these routes.
func accountRoute(path string) accountAnswer {
	switch id, isService := strings.CutPrefix(path, "/service/"); {
	case path == "/tokens/self":
		return func(*Access, *builtin.Site) any {
			return fastlyToken{Scopes: []string{"purge_all", "purge_select"}, Services: []string{}}
		}
	case path == "/service":
		return listServices
	case isService && id != "" && !strings.Contains(id, "/"):
		return func(a *Access, bound *builtin.Site) any {
			if site := cmp.Or(bound, a.Plan.SiteNamed(id)); site != nil {
				return fastlyService{id, site.Name}
			}
			return fastlyService{id, allSites}
		}
	}
	return nil
}

func listServices(a *Access, bound *builtin.Site) any {
	if bound != nil {
		return []fastlyService{{bound.Name, bound.Name}}
	}
	services := []fastlyService{{allSites, allSites}}
	for _, site := range a.Plan.Sites {
		services = append(services, fastlyService{site.Name, site.Name})
	}
	return services
}

// serveAccount answers whoever may purge, so that a wrong token shows when the client tests it.
func (a *API) serveAccount(w http.ResponseWriter, r *http.Request, answer accountAnswer) {
	who, err := a.access.onAdmin(r, fieldsOf(r))
	if err != nil {
		write(w, http.StatusForbidden, a.refuse(http.StatusForbidden, who.by, err).reply)
		return
	}
	write(w, http.StatusOK, answer(&a.access, who.bound))
}
