package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/admin/api"
)

func (w *world) cmdReloads(args []string) error {
	var apart bool
	args = w.options(args, func(set *flag.FlagSet) { set.BoolVar(&apart, "apart", false, "") })
	w.need(len(args) == 3, "reloads [-apart] N FILE TEMPLATE")
	times, err := strconv.Atoi(args[0])
	w.ts.Check(err)
	nodes := w.nodes()
	for n := range times {
		text := strings.ReplaceAll(w.ts.ReadFile(args[2]), "{n}", strconv.Itoa(n+1))
		w.ts.Check(os.WriteFile(w.ts.MkAbs(args[1]), []byte(text), 0o600))
		order, query := slices.Concat(nodes[n%len(nodes):], nodes[:n%len(nodes)]), ""
		if !apart {
			order, query = order[:1], "?all=true"
		}
		var members []api.MemberReload
		for _, node := range order {
			members = append(members, w.reload(node, query).Members...)
		}
		amiss := func(m api.MemberReload) bool { return !m.Applied || m.New == m.Old || m.New != members[0].New }
		if len(members) != len(nodes) || slices.ContainsFunc(members, amiss) {
			return fmt.Errorf("reload %d did not take every node to one new policy: %+v", n+1, members)
		}
	}
	return nil
}

func (w *world) reload(node, query string) (result api.Reloaded) {
	resp, err := adminClient.Post("http://"+w.address(node+".admin")+api.ReloadPath+query, "", nil)
	w.ts.Check(err)
	defer resp.Body.Close()
	w.ts.Check(json.NewDecoder(resp.Body).Decode(&result))
	return result
}
