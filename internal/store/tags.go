package store

import (
	"hash/maphash"
	"maps"
	"slices"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/purge"
)

const (
	// tagOverhead is the most that the index takes for one tag of one copy.
	tagOverhead = 48
	// maxFew is how many items are quick to search in a list.
	maxFew = 32
)

// tagIndex leads from a tag to the items that have it. It goes by hashes, so it
// keeps no copy's header alive. The store's lock guards it.
type tagIndex struct {
	seed maphash.Seed
	// A tag is in one of these. Most name a page or a few, and a set for each would treble their cost.
	one  map[uint64]*item
	few  map[uint64][]*item
	many map[uint64]map[*item]struct{}
}

func newTagIndex() tagIndex {
	return tagIndex{
		seed: maphash.MakeSeed(),
		one:  map[uint64]*item{}, few: map[uint64][]*item{}, many: map[uint64]map[*item]struct{}{},
	}
}

func (x *tagIndex) add(it *item, fields object.Header) {
	for tag := range purge.TagsOf(fields) {
		hash := maphash.String(x.seed, tag)
		if many := x.many[hash]; many != nil {
			many[it] = struct{}{}
		} else if few := x.few[hash]; few != nil {
			x.addToFew(hash, few, it)
		} else if one := x.one[hash]; one != nil && one != it {
			delete(x.one, hash)
			x.few[hash] = []*item{one, it}
		} else {
			x.one[hash] = it
		}
	}
}

func (x *tagIndex) addToFew(hash uint64, few []*item, it *item) {
	switch {
	case slices.Contains(few, it):
	case len(few) < maxFew:
		x.few[hash] = append(few, it)
	default:
		many := map[*item]struct{}{it: {}}
		for _, other := range few {
			many[other] = struct{}{}
		}
		delete(x.few, hash)
		x.many[hash] = many
	}
}

func (x *tagIndex) remove(it *item, fields object.Header) {
	for tag := range purge.TagsOf(fields) {
		hash := maphash.String(x.seed, tag)
		if many := x.many[hash]; many != nil {
			if delete(many, it); len(many) == 0 {
				delete(x.many, hash)
			}
		} else if few := x.few[hash]; few != nil {
			if few = slices.DeleteFunc(few, func(other *item) bool { return other == it }); len(few) == 0 {
				delete(x.few, hash)
			} else {
				x.few[hash] = few
			}
		} else if x.one[hash] == it {
			delete(x.one, hash)
		}
	}
}

func (x *tagIndex) appendItems(dst []*item, tag string) []*item {
	hash := maphash.String(x.seed, tag)
	if one := x.one[hash]; one != nil {
		return append(dst, one)
	}
	if many := x.many[hash]; many != nil {
		return slices.AppendSeq(slices.Grow(dst, len(many)), maps.Keys(many))
	}
	return append(dst, x.few[hash]...)
}

func tagsSize(fields object.Header) (size int) {
	for range purge.TagsOf(fields) {
		size += tagOverhead
	}
	return size
}
