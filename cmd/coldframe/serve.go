package main

import (
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/grpclog"

	"github.com/coldframe-cache/coldframe/internal/config"
	"github.com/coldframe-cache/coldframe/internal/node"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

func newServe() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run one node",
		Long: `Run one node. Every flag is accepted in every role, and is also a variable:
--default-ttl is COLDFRAME_DEFAULT_TTL. A flag beats a variable. SIGHUP reloads the files.`,
		Example: `  # A whole cache in one process:
  coldframe serve --origin http://127.0.0.1:3000

  # A shield and an edge on two machines:
  coldframe serve --role shield --advertise 10.0.0.1 --secret-file secret --origin http://10.0.1.1:3000
  coldframe serve --role edge --advertise 10.0.0.2 --secret-file secret --join 10.0.0.1`,
		Args: cobra.NoArgs,
	}
	flags := config.Declare(cmd.Flags())
	cmd.SetUsageTemplate(cmd.UsageTemplate() + "\n" + config.DefaultLists())
	cmd.RunE = func(*cobra.Command, []string) error {
		// A SIGHUP during the start waits for it: the files may have changed since they were read.
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		c, err := flags.Load(os.LookupEnv)
		if err != nil {
			return err
		}
		stop, forced := signals()
		defer startLog(c.Logs.Format, c.LogLevel)()
		n, err := node.Start(c, slog.Default())
		if err != nil {
			return failure{err}
		}
		go n.Govern(forced) // for as long as the process lives
		go func() {         // likewise; a reload that hangs on a file must not keep the node from stopping
			for range hangups {
				n.Reload()
			}
		}()
		<-stop.Done()
		n.Stop(forced)
		return nil
	}
	return cmd
}

// startLog sends all that the process logs to standard error, without ever waiting for it.
func startLog(format string, level slog.Leveler) (flush func()) {
	// Or the node would die with whatever reads its logs.
	signal.Ignore(syscall.SIGPIPE)
	log, flush := logs.New(os.Stderr, format == "json", level)
	slog.SetDefault(log)
	grpclog.SetLoggerV2(grpclog.NewLoggerV2(io.Discard, io.Discard, slog.NewLogLogger(log.Handler(), slog.LevelError).Writer()))
	return flush
}
