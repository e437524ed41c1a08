package main

import (
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"google.golang.org/grpc/grpclog"

	"github.com/coldframe-cache/coldframe/internal/logs"
)

// startLog sends all that the process logs to standard error, without ever waiting for it.
func startLog(format string, level slog.Leveler) (flush func()) {
	// Or the node would die with whatever reads its logs.
	signal.Ignore(syscall.SIGPIPE)
	log, flush := logs.New(os.Stderr, format == "json", level)
	slog.SetDefault(log)
	grpclog.SetLoggerV2(grpclog.NewLoggerV2(io.Discard, io.Discard, slog.NewLogLogger(log.Handler(), slog.LevelError).Writer()))
	return flush
}
