package cluster

import (
	"context"
	"crypto/tls"
	"net"
	"net/url"
	"runtime"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	"github.com/coldframe-cache/coldframe/internal/http/rawconn"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

const (
	// Static windows: gRPC's own grow without bound under stalled readers.
	streamWindow     = 1 << 20
	connectionWindow = 16 << 20

	// streamWorkers keep their grown stacks from call to call. When all are busy, a call gets a new goroutine.
	streamWorkers = 128

	// largeWrite is half of gRPC's write buffer.
	largeWrite = 16 << 10

	// Keepalive ends a dead connection, and the calls on it that nobody is waiting on. gRPC allows no shorter time.
	keepaliveTime    = 10 * time.Second
	keepaliveTimeout = 5 * time.Second
	connectTimeout   = 5 * time.Second
	// After maxConnectionAge a connection takes no new calls, and so none outlasts its secret by more.
	maxConnectionAge = 5 * time.Minute
)

func transportSecurity(config *tls.Config) credentials.TransportCredentials {
	if config == nil {
		return overRaw{insecure.NewCredentials()}
	}
	return overRaw{credentials.NewTLS(config)}
}

// overRaw puts a rawconn under the handshake. A dialer or a listener could too, but
// gRPC sets TCP_USER_TIMEOUT only on what those give it unwrapped.
type overRaw struct {
	credentials.TransportCredentials
}

func (o overRaw) ClientHandshake(ctx context.Context, authority string, c net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return o.TransportCredentials.ClientHandshake(ctx, authority, rawconn.New(c))
}

func (o overRaw) ServerHandshake(c net.Conn) (net.Conn, credentials.AuthInfo, error) {
	c, info, err := o.TransportCredentials.ServerHandshake(rawconn.New(c))
	if err != nil {
		return nil, nil, err
	}
	return batching{c}, info, nil
}

func (o overRaw) Clone() credentials.TransportCredentials {
	return overRaw{o.TransportCredentials.Clone()}
}

// batching lets a busy node's answers share a write. gRPC's writer runs as soon as a call has given it a frame, and
// waits for more only if it has under 1000 bytes. So each answer with a body would be a system call of its own.
type batching struct{ net.Conn }

// Write lets the goroutines that are ready add their frames before the next write, unless this one was large already.
func (b batching) Write(p []byte) (int, error) {
	n, err := b.Conn.Write(p)
	if n < largeWrite {
		runtime.Gosched()
	}
	return n, err
}

// connection is one to a peer. It counts its streams, which closing it would cut.
type connection struct {
	*grpc.ClientConn
	streams atomic.Int64
}

func (c *connection) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	c.streams.Add(1)
	return c.ClientConn.NewStream(ctx, desc, method, append(opts, grpc.OnFinish(func(error) { c.streams.Add(-1) }))...)
}

// dial returns a connection that is made when it is first used. A bad address shows then.
func dial(address string, config *tls.Config) *connection {
	conn, err := grpc.NewClient("passthrough:///"+url.PathEscape(address),
		grpc.WithTransportCredentials(transportSecurity(config)),
		grpc.WithAuthority(certificateName),
		grpc.WithNoProxy(),
		grpc.WithStaticStreamWindowSize(streamWindow),
		grpc.WithStaticConnWindowSize(connectionWindow),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: keepaliveTime, Timeout: keepaliveTimeout}),
		grpc.WithIdleTimeout(5*time.Minute),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: connectTimeout,
		}),
	)
	if err != nil {
		panic(err) // only for options that contradict each other
	}
	return &connection{ClientConn: conn}
}

func newServer(config *tls.Config) *grpc.Server {
	return grpc.NewServer(
		grpc.Creds(transportSecurity(config)),
		grpc.NumStreamWorkers(streamWorkers),
		grpc.ConnectionTimeout(connectTimeout),
		grpc.StaticStreamWindowSize(streamWindow),
		grpc.StaticConnWindowSize(connectionWindow),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: keepaliveTime, Timeout: keepaliveTimeout, MaxConnectionAge: maxConnectionAge}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: keepaliveTime / 2, PermitWithoutStream: true}),
		grpc.UnaryInterceptor(panics.Unary),
		grpc.StreamInterceptor(panics.Stream),
	)
}
