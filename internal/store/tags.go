package store

import (
	"hash/maphash"
	"maps"
	"slices"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/purge"
)

// tagOverhead is what the index takes for one tag of one copy.
const tagOverhead = 48

// tagIndex leads from a tag to the items that have it. It goes by hashes, so it
// keeps no copy's header alive. The store's lock guards it.
type tagIndex struct {
	seed  maphash.Seed
	items map[uint64]tagged
}

// tagged is one item or many. Most tags name a single page, and a map for each would double their cost.
type tagged struct {
	one  *item
	many map[*item]struct{}
}

func (x *tagIndex) add(it *item, fields object.Header) {
	for tag := range purge.TagsOf(fields) {
		hash := maphash.String(x.seed, tag)
		switch t := x.items[hash]; {
		case t.many != nil:
			t.many[it] = struct{}{}
		case t.one == nil || t.one == it:
			x.items[hash] = tagged{one: it}
		default:
			x.items[hash] = tagged{many: map[*item]struct{}{t.one: {}, it: {}}}
		}
	}
}

func (x *tagIndex) remove(it *item, fields object.Header) {
	for tag := range purge.TagsOf(fields) {
		hash := maphash.String(x.seed, tag)
		t := x.items[hash]
		if delete(t.many, it); t.one == it || t.one == nil && len(t.many) == 0 {
			delete(x.items, hash)
		}
	}
}

func (x *tagIndex) appendItems(dst []*item, tag string) []*item {
	t := x.items[maphash.String(x.seed, tag)]
	if t.one != nil {
		return append(dst, t.one)
	}
	return slices.AppendSeq(slices.Grow(dst, len(t.many)), maps.Keys(t.many))
}

func tagsSize(fields object.Header) (size int) {
	for range purge.TagsOf(fields) {
		size += tagOverhead
	}
	return size
}
