package vmod

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

// localReaders has the functions of std that read the node's files or environment, each with the parameter that names what it reads.
var localReaders = map[string]string{"fileread": "path", "blobread": "path", "file_exists": "path", "getenv": "name"}

// Confined is All for a file that another node has sent. That file fails to load if it could read
// a file or an environment variable of this node whose name is not allowed.
func Confined(allowed func(name string) bool) []*program.Module {
	modules := All()
	for _, m := range modules {
		for i, f := range m.Funcs {
			for function, param := range localReaders {
				if m.Name != "std" || !strings.Contains(f.Signature, " "+function+"(") {
					continue
				}
				m.Funcs[i].Bind = func(c *call) any {
					if name, known := c.Literal(param); !known || !allowed(name) {
						c.Refuse(param, "VCL from another node may read only the files and variables that this node's own VCL names")
					}
					return f.Bind(c)
				}
			}
		}
	}
	return modules
}
