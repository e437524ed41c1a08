package e2e

import (
	"fmt"
	"os"
)

// nginxConfig is for one process, so that killing it leaves no worker behind, which writes only below its prefix.
const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
	log_format short '$request $status';
	access_log access.log short;
	client_body_temp_path temp;
	proxy_temp_path temp;
	fastcgi_temp_path temp;
	uwsgi_temp_path temp;
	scgi_temp_path temp;
	server {
		listen %s;
		%s
	}
}
`

func (w *world) cmdNginx(args []string) error {
	w.need(len(args) == 1, "nginx FILE")
	program, err := findProgram("nginx")
	w.ts.Check(err)
	file := w.ts.MkAbs("nginx.conf")
	w.ts.Check(os.WriteFile(file, fmt.Appendf(nil, nginxConfig, w.address("nginx"), w.ts.ReadFile(args[0])), 0o600))
	w.start("nginx", nil, program, "-p", w.ts.MkAbs("."), "-c", file)
	return w.awaitListener("nginx")
}
