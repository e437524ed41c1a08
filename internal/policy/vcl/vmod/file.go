package vmod

import (
	"os"
	"strings"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

// Paths may come from requests, so the cache of files is bounded.
const (
	maxFiles     = 4096
	maxFileBytes = 16 << 20
)

// files keeps each file as it was first read, as Varnish does.
type files struct {
	mu       sync.RWMutex
	contents map[string][]byte
	size     int64
}

func fileFuncs() []program.Func {
	f := &files{contents: map[string][]byte{}}
	return []program.Func{{
		Signature: "STRING fileread(STRING path)",
		Doc:       "A file of the node that runs the subroutine, as it was when first read; unset if it cannot be read.",
		Bind: func(c *call) any {
			path := c.String("path")
			return func(t *task) (string, bool) {
				content, found := f.read(t, path(t))
				text, _, _ := strings.Cut(object.Borrow(content), "\x00")
				return text, found
			}
		},
	}, {
		Signature: "BLOB blobread(STRING path)",
		Doc:       "The same, for a file that is not text.",
		Bind: func(c *call) any {
			path := c.String("path")
			return func(t *task) []byte { content, _ := f.read(t, path(t)); return content }
		},
	}, {
		Signature: "BOOL file_exists(STRING path)",
		Doc:       "Whether the path exists now, on the node that runs the subroutine.",
		Bind: func(c *call) any {
			path := c.String("path")
			return func(t *task) bool { _, err := os.Stat(path(t)); return err == nil }
		},
	}}
}

func (f *files) read(t *task, path string) ([]byte, bool) {
	f.mu.RLock()
	content, found := f.contents[path]
	f.mu.RUnlock()
	if found {
		return content, true
	}
	// Opening a pipe would block, and a device may have no end.
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return nil, false
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	if content, found = f.contents[path]; found {
		return content, true
	}
	if len(f.contents) >= maxFiles || f.size+info.Size()+int64(len(path)) > maxFileBytes {
		t.Fail("%q cannot be read: a VCL file may keep %d files, of %d MiB in all", path, maxFiles, maxFileBytes>>20)
	}
	if content, err = os.ReadFile(path); err != nil {
		return nil, false
	}
	f.contents[strings.Clone(path)] = content
	f.size += int64(len(path) + len(content))
	return content, true
}
