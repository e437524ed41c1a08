package node

import (
	"context"

	"github.com/coldframe-cache/coldframe/internal/policy/reload"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// programFiles returns the files of a VCL program that this node has open, for a shield that lacks it.
func (n *Node) programFiles(program uint64) (files []*pb.ProgramFile) {
	for _, s := range n.generations.Sources(program) {
		files = append(files, &pb.ProgramFile{Name: []byte(s.Name), Text: []byte(s.Text), Include: uint32(s.Include)})
	}
	return files
}

// importProgram gets a VCL program from a member that runs it, and starts it with this shield's settings.
func (n *Node) importProgram(ctx context.Context, program uint64) (*reload.Generation, error) {
	files, err := n.Cluster.FetchProgram(ctx, program)
	if err != nil {
		return nil, err
	}
	sources := make([]*syntax.Source, len(files))
	for i, f := range files {
		sources[i] = &syntax.Source{Name: string(f.Name), Text: string(f.Text), Include: int(f.Include)}
	}
	c, err := n.setup.Load().config.WithProgram(program, sources, n.cache.Budget)
	if err != nil {
		return nil, err
	}
	return n.startPolicy(c)
}
