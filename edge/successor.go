package edge

import (
	"context"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/fetchrpc"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// orSuccessorsCopy returns the owner's response, unless that is a failure and the key's successor has a usable copy.
// The successor may also vouch for the edge's own copy, which an owner that has started lately cannot.
//
// Each shield evicts by itself, so a full owner may have lost a copy whose replica is still there.
// Shields never forward, so it is the edge that asks. Under VCL the file alone decides what a failure gets.
func (s *shields) orSuccessorsCopy(ctx context.Context, req *object.Request, held *object.Copy, fromOwner *object.Response) *object.Response {
	if !fromOwner.Failed() || req.BackendContext != nil || req.Options.Early {
		return fromOwner
	}
	peer := s.successor(req.Key)
	if peer == nil {
		return fromOwner
	}
	peek := *req
	peek.Options, peek.Requester = object.LookupOptions{OnlyIfCached: true, Fallback: true}, nil

	var resp *object.Response
	var err error
	if !peer.Local() {
		resp, err = fetchrpc.Call(ctx, s.budget, peer, &peek, held)
	} else if resp, err = s.local.Serve(ctx, &peek); err == nil {
		resp.Store, resp.Report = false, object.Report{} // it is in this node's store already
	}
	switch {
	case err != nil:
		return fromOwner
	case resp.Absence == object.UseEdgeCopy:
		if held == nil || fromOwner.RetiredAt > held.Fetched {
			return fromOwner
		}
	case fromOwner.RetiredAt != 0 && fromOwner.RetiredAt > resp.Copy.Life.Born:
		resp.Close() // the successor may not have been told
		return fromOwner
	case resp.Absence != object.NoMiss || resp.Failed() || resp.Refusal == object.NoSite || resp.Refusal == object.RequestSpecific:
		resp.Close() // the last two are the shield's own refusals of the request
		return fromOwner
	}
	fromOwner.Close()
	return resp
}

// successor returns the second of the key's shields that answer, or nil.
func (s *shields) successor(key object.Key) *cluster.Peer {
	isOwner := true
	for peer := range s.cluster.Route(key) {
		if peer.Avoided() {
			break
		}
		if !isOwner {
			return peer
		}
		isOwner = false
	}
	return nil
}
