package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// Digest identifies a policy.
type Digest uint64

func (d Digest) String() string { return fmt.Sprintf("%016x", uint64(d)) }

// Digests are what a node tells the others about its policy.
type Digests struct {
	// Policy covers all that decides what is cached, and how. It leaves out what may differ
	// in a healthy cluster: paths, tokens, trusted proxies, and how --origin is reached.
	Policy Digest
	// Program covers the VCL alone, with its includes. It is 0 if there is none.
	Program uint64
}

// SetPolicy tells the others what this node runs. The first call comes before Start.
func (c *Cluster) SetPolicy(d Digests) {
	// An announcement that waits its turn will carry whatever is latest, so one is enough.
	if old := c.digests.Swap(&d); *old != d && c.list != nil && !c.unannounced.Swap(true) {
		c.spawn(func(context.Context) { c.announce() })
	}
}

// EdgeRuns reports whether, by gossip, any live edge runs the program.
func (c *Cluster) EdgeRuns(program uint64) bool {
	for _, r := range c.table.live() {
		if r.meta.Edge && r.meta.Program == program {
			return true
		}
	}
	return false
}

const (
	// programTimeout bounds the whole search for a program.
	programTimeout = 3 * time.Second
	// nextMemberAfter is how long one member gets before the next is asked as well.
	nextMemberAfter = 200 * time.Millisecond
	// maxProgramMessage has room for the largest VCL program and the names of its files.
	maxProgramMessage = 8 << 20
)

func (s service) Program(_ context.Context, req *pb.ProgramRequest) (*pb.ProgramResponse, error) {
	if files := s.cluster.services.ProgramFiles(req.Program); files != nil {
		return &pb.ProgramResponse{Files: files}, nil
	}
	return nil, status.Error(codes.NotFound, "it does not run that VCL")
}

// FetchProgram returns the files of a VCL program, from the first member that sends them.
func (c *Cluster) FetchProgram(ctx context.Context, program uint64) ([]*pb.ProgramFile, error) {
	ctx, cancel := context.WithTimeout(ctx, programTimeout)
	defer cancel()
	type answer struct {
		files []*pb.ProgramFile
		err   error
	}
	// Those that gossip does not show with the program are worth asking too: an edge sends requests before gossip has spread its reload.
	records := c.table.snapshot()
	members := preferring(slices.Values(c.view.Load().others), func(p *Peer) bool { return records[p.contact.Name].meta.GetProgram() == program })
	answers := make(chan answer, len(members))
	var firstErr error
	for waiting := 0; waiting > 0 || len(members) > 0; {
		if len(members) > 0 {
			p := members[0]
			members, waiting = members[1:], waiting+1
			c.spawn(func(context.Context) {
				resp, err := p.service().Program(ctx, &pb.ProgramRequest{Program: program}, grpc.MaxCallRecvMsgSize(maxProgramMessage))
				if err != nil {
					err = fmt.Errorf("%s: %w", p.contact.Name, p.explain(err))
				}
				answers <- answer{resp.GetFiles(), err}
			})
		}
		select {
		case a := <-answers:
			if a.err == nil {
				return a.files, nil
			}
			waiting--
			firstErr = cmp.Or(firstErr, a.err)
		case <-time.After(nextMemberAfter):
		case <-ctx.Done():
			return nil, errors.Join(errors.New("no member has sent it in time"), firstErr)
		}
	}
	return nil, cmp.Or(firstErr, errors.New("no other member is known"))
}
