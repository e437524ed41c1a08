package coding

import (
	"bytes"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/flate"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// A body has no Recipe if it has more short pieces than this, or if more text must be decoded to find them.
const (
	maxShortPieces = 1024
	maxRecipeText  = 256 << 20
)

// Recipe is what it takes to make an output of Gzip again from its text, byte for byte.
// A client that has been told a body's length can be sent the rest of no other.
//
// Gzip's output depends only on the text and on where the pieces end. They
// end at each multiple of http1.PieceSize, and wherever the source has paused.
type Recipe struct {
	// pauses are offsets in the text, in order.
	pauses []int64
	length int64
	digest uint64
}

// RecipeOf returns the recipe of a whole body, or nil if Gzip has not made that.
func RecipeOf(whole []byte) *Recipe {
	pieces, ours := bytes.CutPrefix(whole, []byte(gzipHeader))
	if !ours {
		return nil
	}
	r := &Recipe{length: int64(len(whole)), digest: xxhash.Sum64(whole)}
	size := int64(binary.LittleEndian.Uint32(whole[len(whole)-4:]))
	if int64(bytes.Count(pieces, []byte(pieceEnd)))*http1.PieceSize < size+http1.PieceSize {
		return r // it has no more pieces than the text needs, so there was no pause
	}

	f := inflaters.Get().(*inflater)
	defer inflaters.Put(f)
	defer f.reader.Reset(nil)
	f.reader.Reset(pieces)
	err := f.flate.(flate.Resetter).Reset(&f.reader, nil)
	for offset := int64(0); err == nil && offset < maxRecipeText && len(r.pauses) <= maxShortPieces; {
		var n int
		n, err = f.flate.Read(f.out[:]) // returns at the end of a piece, if not before
		offset += int64(n)
		if offset%http1.PieceSize != 0 && bytes.HasSuffix(pieces[:len(pieces)-f.reader.Len()], []byte(pieceEnd)) {
			r.pauses = append(r.pauses, offset)
		}
	}
	if !isEnd(err) {
		return nil
	}
	return r
}

// Remake turns any gzip of the same text into the recipe's body. With other
// text it fails with ErrOtherText, before it has returned that body's length.
func (r *Recipe) Remake(other object.Stream) object.Stream {
	return &remade{Stream: Gzip(&pausing{Stream: Gunzip(other), pauses: r.pauses}), recipe: r, digest: xxhash.New()}
}

// pausing fills every read, except that it stops at each of the pauses.
type pausing struct {
	object.Stream
	pauses []int64
	offset int64
}

func (s *pausing) Read(p []byte) (n int, err error) {
	for len(s.pauses) > 0 && s.pauses[0] <= s.offset {
		s.pauses = s.pauses[1:]
	}
	if len(s.pauses) > 0 {
		p = p[:min(int64(len(p)), s.pauses[0]-s.offset)]
	}
	for n < len(p) && err == nil {
		var more int
		more, err = s.Stream.Read(p[n:])
		n += more
	}
	if err != nil && !isEnd(err) {
		return 0, err // a shorter piece would be other bytes
	}
	s.offset += int64(n)
	return n, err
}

// remade checks the output against the recipe.
type remade struct {
	object.Stream
	recipe *Recipe
	offset int64
	digest *xxhash.Digest
}

func (s *remade) Read(p []byte) (int, error) {
	n, err := s.Stream.Read(p)
	s.offset += int64(n)
	_, _ = s.digest.Write(p[:n]) // cannot fail
	if (s.offset >= s.recipe.length || isEnd(err)) && s.digest.Sum64() != s.recipe.digest {
		return 0, ErrOtherText
	}
	return n, err
}
