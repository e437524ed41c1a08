package fetchrpc

import (
	"reflect"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// FuzzMessages shows that any message can be decoded, whatever it leaves out, and then crosses the wire unchanged.
func FuzzMessages(f *testing.F) {
	req := &object.Request{Method: "PUT", Host: "a", Target: "/", Header: "Range: x\r\n", Length: -1, Caching: object.Caching{Key: "a/", Pass: true}}
	resp := &object.Response{Share: true, Refusal: object.Private, Copy: &object.Copy{
		Head: object.Head{Status: 200, Header: "A: b\r\n"}, ID: object.ID{1}, Life: object.Lifetime{TTL: 1, Keep: 2}, Kind: object.Failure,
	}}
	for _, m := range []proto.Message{new(requestFrame).encode(req, resp.Copy), new(responseFrame).encode(resp, 5), new(pb.Response)} {
		data, _ := proto.Marshal(m)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if m := new(pb.Request); proto.Unmarshal(data, m) == nil {
			req := decodeRequest(m)
			if again := decodeRequest(new(requestFrame).encode(req, nil)); !reflect.DeepEqual(again, req) {
				t.Fatalf("%+v became %+v", req, again)
			}
		}
		if m := new(pb.Response); proto.Unmarshal(data, m) == nil {
			resp := decodeResponse(m, 5)
			if again := decodeResponse(new(responseFrame).encode(resp, 5), 5); !reflect.DeepEqual(again, resp) {
				t.Fatalf("%+v became %+v", resp.Copy, again.Copy)
			}
		}
	})
}
