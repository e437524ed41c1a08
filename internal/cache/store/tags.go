package store

import (
	"hash/maphash"
	"iter"
	"maps"
	"slices"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	// tagOverhead is the most that the index takes for one tag of one copy.
	tagOverhead = 48
	// maxFew is how many items are quick to search in a list.
	maxFew = 32
)

// tagIndex leads from a tag to the items that have it. It goes by hashes and ids, so it
// keeps no copy's header alive. The store's lock guards it.
type tagIndex struct {
	seed maphash.Seed
	// A tag is in one of these. Most name a page or a few, and a set for each would treble their cost.
	one  map[uint64]itemID
	few  map[uint64][]itemID
	many map[uint64]map[itemID]struct{}
}

func newTagIndex() tagIndex {
	return tagIndex{
		seed: maphash.MakeSeed(),
		one:  map[uint64]itemID{}, few: map[uint64][]itemID{}, many: map[uint64]map[itemID]struct{}{},
	}
}

// indexTags yields what the index files a copy under: its tags, and its canonical URL unless that is its key.
func indexTags(c *object.Copy) iter.Seq[string] {
	return func(yield func(string) bool) {
		if url := purge.Canonical(c.URL()); url != c.Key && url != "" && !yield(urlTag(url)) {
			return
		}
		purge.TagsOf(c.Hidden)(yield)
	}
}

// urlTag returns the tag that leads from a canonical URL to the copies that are stored under other keys:
// other spellings of it, and the opaque keys of VCL. No tag in a response has a line feed.
func urlTag(url object.Key) string { return "\n" + string(url) }

func (x *tagIndex) add(id itemID, c *object.Copy) {
	for tag := range indexTags(c) {
		hash := maphash.String(x.seed, tag)
		if many := x.many[hash]; many != nil {
			many[id] = struct{}{}
		} else if few := x.few[hash]; few != nil {
			x.addToFew(hash, few, id)
		} else if one := x.one[hash]; one != 0 && one != id {
			delete(x.one, hash)
			x.few[hash] = []itemID{one, id}
		} else {
			x.one[hash] = id
		}
	}
}

func (x *tagIndex) addToFew(hash uint64, few []itemID, id itemID) {
	switch {
	case slices.Contains(few, id):
	case len(few) < maxFew:
		x.few[hash] = append(few, id)
	default:
		many := map[itemID]struct{}{id: {}}
		for _, other := range few {
			many[other] = struct{}{}
		}
		delete(x.few, hash)
		x.many[hash] = many
	}
}

func (x *tagIndex) remove(id itemID, c *object.Copy) {
	for tag := range indexTags(c) {
		hash := maphash.String(x.seed, tag)
		if many := x.many[hash]; many != nil {
			if delete(many, id); len(many) == 0 {
				delete(x.many, hash)
			}
		} else if few := x.few[hash]; few != nil {
			if few = slices.DeleteFunc(few, func(other itemID) bool { return other == id }); len(few) == 0 {
				delete(x.few, hash)
			} else {
				x.few[hash] = few
			}
		} else if x.one[hash] == id {
			delete(x.one, hash)
		}
	}
}

// items yields the items that have the tag. Once it has yielded more than maxFew, the index may change between
// two of them, as a map may: one that is removed before its turn is not yielded, and one that is added may not be.
func (x *tagIndex) items(tag string) iter.Seq[itemID] {
	hash := maphash.String(x.seed, tag)
	if many := x.many[hash]; many != nil {
		return maps.Keys(many)
	}
	few := x.few[hash]
	if one := x.one[hash]; one != 0 {
		few = []itemID{one}
	}
	return slices.Values(few)
}

func tagsSize(c *object.Copy) (size int64) {
	for range indexTags(c) {
		size += tagOverhead
	}
	return size
}
