package object

import (
	"bytes"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"testing"
	"unsafe"
)

// pointers calls visit for each field that holds a pointer, and then for those behind it.
func pointers(t *testing.T, path string, v reflect.Value, visit func(path string, v reflect.Value)) {
	v = reflect.NewAt(v.Type(), v.Addr().UnsafePointer()).Elem() // unexported ones too
	switch v.Kind() {
	case reflect.Struct:
		for field, value := range v.Fields() {
			pointers(t, path+"."+field.Name, value, visit)
		}
	case reflect.Array:
		for i := range v.Len() {
			pointers(t, path, v.Index(i), visit)
		}
	case reflect.Pointer:
		visit(path, v)
		pointers(t, path, v.Elem(), visit)
	case reflect.String, reflect.Slice, reflect.UnsafePointer:
		visit(path, v)
	case reflect.Map, reflect.Chan, reflect.Func, reflect.Interface:
		t.Fatalf("%s cannot be packed", path)
	default: // a number
	}
}

// filled has something behind every pointer, whatever fields a Copy gains.
func filled(t *testing.T) *Copy {
	c := &Copy{Head: Head{Status: 200}, ID: NewID(), Body: BodyOf([]byte("body"))}
	pointers(t, "Copy", reflect.ValueOf(c).Elem(), func(path string, v reflect.Value) {
		switch v.Kind() {
		case reflect.String:
			v.SetString(path)
		case reflect.Slice:
			v.SetBytes([]byte(path))
		case reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
		default: // the body's, or an atomic's, which packing sets
		}
	})
	return c
}

// The collector would free whatever else it pointed to.
func TestAFlatCopyPointsOnlyIntoItself(t *testing.T) {
	once, _ := filled(t).Packed()
	twice, _ := once.Packed()
	for _, from := range []*Copy{filled(t), once, twice} {
		c, size := from.Packed()
		pointers(t, "Copy", reflect.ValueOf(c).Elem(), func(path string, v reflect.Value) {
			if offset := uintptr(v.UnsafePointer()) - uintptr(unsafe.Pointer(c)); offset >= uintptr(size) {
				t.Errorf("%s points out of the copy's %d bytes", path, size)
			}
		})
	}
}

func TestPackingChangesNoValue(t *testing.T) {
	for _, body := range [][]byte{nil, {}, {1}, make([]byte, maxFlat), make([]byte, maxFlat+1)} {
		full := filled(t)
		full.Body, full.Hits = BodyOf(body), nil
		for _, want := range []*Copy{full, {Body: full.Body}} {
			got, size := want.Packed()
			rest := *got
			rest.Body = want.Body
			if !reflect.DeepEqual(&rest, want) || !bytes.Equal(got.Body.Bytes(), body) || size < int64(len(body)+len(want.Header)) {
				t.Errorf("a body of %d bytes: %d bytes have %+v", len(body), size, got)
			}
		}
	}
}

func TestAPartOfAFlatCopyOutlivesIt(t *testing.T) {
	var kept []Copy
	for i := range 1000 {
		text := strings.Repeat(string(rune('a'+i%26)), i+1)
		c := &Copy{Key: Key(text), Body: BodyOf([]byte(text))}
		c.SetTrailer(Header(text))
		c, _ = c.Packed()
		if kept = append(kept, [...]Copy{{Key: c.Key}, {Body: c.Body}, {rare: c.rare}}[i%3]); i%100 == 0 {
			runtime.GC()
		}
	}
	for i, c := range kept {
		if got := string(c.Key) + string(c.Body.Bytes()) + string(c.Trailer()); !bytes.Equal([]byte(got), bytes.Repeat([]byte{byte('a' + i%26)}, i+1)) {
			t.Fatalf("part %d is %q", i, got)
		}
	}
}

func TestNoHitIsLostWhileACopyIsPacked(t *testing.T) {
	for range 100 {
		fetched := &Copy{Hits: NewHits(5)}
		var waiters sync.WaitGroup
		for range 4 {
			waiters.Go(func() {
				for range 100 {
					fetched.CountHit()
				}
			})
		}
		stored, _ := fetched.Packed()
		waiters.Wait()
		if again, _ := stored.Packed(); fetched.Hits.Count() != 405 || stored.CountHit() != 406 || again.CountHit() != 406 {
			t.Fatalf("the counts are %d, %d and %d", fetched.Hits.Count(), stored.Hits.Count(), again.Hits.Count())
		}
	}
}
