package config

// Logs says how a node writes its own log, and where it writes a line for each request.
type Logs struct {
	// Format is text or json.
	Format string
	// Access is a file, or "-" for standard output, or "" for none. AccessFormat is json or combined.
	Access, AccessFormat string
}

func (f *Flags) declareLogs() {
	l := &f.config.Logs
	one(f, &l.Format, "log-format", "text", "the `format` of the log on standard error: text or json", oneOf("text", "json"))
	one(f, &l.Access, "access-log", "", "a `file` for a line about each request, or - for standard output; reopened on SIGHUP and SIGUSR1", text)
	one(f, &l.AccessFormat, "access-log-format", "json", "the `format` of the access log: json or combined", oneOf("json", "combined"))
}
