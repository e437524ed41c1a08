package coding

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestARecipeGivesTheSameBytesAtAnyPace(t *testing.T) {
	noise := make([]byte, 200_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for name, data := range map[string][]byte{"text": page(900_000), "noise": noise, "whole pieces": page(64_000)} {
		steady, _ := io.ReadAll(Gzip(from(bytes.NewReader(data))))
		for i, want := range [][]byte{steady, compressed(data, 0), compressed(data, 1)} {
			if got, err := io.ReadAll(RecipeOf(want).Remake(from(unevenly(compressed(data, 2), 3)))); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%s %d: %d bytes, want %d: %v", name, i, len(got), len(want), err)
			}
		}
	}
}

func TestARecipeRefusesOtherText(t *testing.T) {
	data := page(300_000)
	original, changed := compressed(data, 0), slices.Clone(data)
	changed[len(changed)-5] ^= 1
	for _, other := range [][]byte{changed, data[:1000], slices.Concat(data, data)} {
		got, err := io.ReadAll(RecipeOf(original).Remake(from(bytes.NewReader(compressed(other, 1)))))
		if !errors.Is(err, ErrOtherText) || len(got) >= len(original) {
			t.Errorf("%d bytes of text: %d of %d bytes, %v", len(other), len(got), len(original), err)
		}
	}
	if RecipeOf(zipped(data)) != nil {
		t.Error("there is a recipe for another program's gzip")
	}
}

func FuzzRecipeOf(f *testing.F) {
	f.Add(compressed(page(100_000), 0)[len(gzipHeader):])
	f.Add([]byte{})
	f.Fuzz(func(_ *testing.T, data []byte) { RecipeOf(append([]byte(gzipHeader), data...)) })
}
