package store

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

func putNoise(s *Store, key string, size int) *object.Copy {
	req := request(key, "")
	c := copyFor(req, "", 0)
	c.Body, c.ID = noise(size), object.NewID()
	copy(c.Body, c.ID[:])
	s.Put(req, c)
	return c
}

func heat(s *Store, c *object.Copy, now object.Instant) (file syscall.RawConn) {
	for range hotHits {
		file = s.Twin(c, now)
	}
	return file
}

// isOpen also checks that an open twin has the copy's body and nothing else but padding, and cannot be written.
func isOpen(t *testing.T, file syscall.RawConn, c *object.Copy) bool {
	t.Helper()
	return file != nil && file.Control(func(fd uintptr) {
		padded := make([]byte, inHugePages(len(c.Body)))
		copy(padded, c.Body)
		got := make([]byte, len(padded)+1)
		if n, err := unix.Pread(int(fd), got, 0); err != nil || !bytes.Equal(got[:n], c.Body) && !bytes.Equal(got[:n], padded) {
			t.Errorf("the twin has %d other bytes, %v", n, err)
		}
		if _, err := unix.Pwrite(int(fd), []byte("x"), 0); err == nil {
			t.Error("the twin is not sealed")
		}
	}) == nil
}

func TestOnlyAHotStoredBodyGetsATwin(t *testing.T) {
	s, now := New(64*mib, 8*mib), object.Now()
	seldom := putNoise(s, "seldom", mib)
	for range 3 * hotHits {
		now = now.Add(time.Second)
		s.Twin(seldom, now)
	}
	gone := putNoise(s, "gone", mib)
	defer s.Lend(gone, 0).Close()
	putNoise(s, "gone", mib)
	for _, c := range []*object.Copy{gone, putNoise(s, "small", minTwin-1), putNoise(s, "over a sixteenth", 5*mib)} {
		if heat(s, c, now) != nil {
			t.Errorf("%q has a twin", c.Key)
		}
	}
	expectUsed(t, s, memory.Twins, 0)
}

func TestATwinGoesWithItsCopyOrUnderPressure(t *testing.T) {
	for name, leave := range map[string]func(*Store){
		"purged":   func(s *Store) { invalidate(s, must(purge.Keys("k"))) },
		"replaced": func(s *Store) { putNoise(s, "k", mib) },
		"evicted": func(s *Store) {
			for i := range 40 {
				put(s, request(strconv.Itoa(i), ""), "", mib)
			}
		},
		"pressed": func(s *Store) {
			charge := s.memory.Charge(memory.Requests)
			charge.Set(s.memory.Room(memory.Growing) - 3*mib)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := New(32*mib, mib)
			c := putNoise(s, "k", mib)
			file, validated := heat(s, c, object.Now()), *c
			s.Put(request("k", ""), &validated)
			if !isOpen(t, file, c) || s.Twin(&validated, object.Now()) != file {
				t.Fatal("no twin, or none after a validation")
			}
			if expectUsed(t, s, memory.Twins, twinSize(mib)); s.memory.ForCopies() != 32*mib-twinSize(mib) {
				t.Errorf("the copies may have %d bytes", s.memory.ForCopies())
			}
			if leave(s); isOpen(t, file, c) || s.Twin(c, object.Now()) != nil {
				t.Error("the twin is still there")
			}
			expectUsed(t, s, memory.Twins, 0)
		})
	}
}

func TestTwinsAreBoundedAndOnlyIdleOnesGiveWay(t *testing.T) {
	for _, tc := range []struct{ budget, size, fit int }{{1024 * mib, minTwin, MaxTwins}, {56 * mib, mib, 3}} {
		s, now := New(int64(tc.budget), mib), object.Now()
		idle := putNoise(s, "idle", tc.size)
		file := heat(s, idle, now)
		for i := range tc.fit + 2 {
			heat(s, putNoise(s, strconv.Itoa(i), tc.size), now.Add(time.Second))
		}
		if !isOpen(t, file, idle) {
			t.Error("a twin in use has given way")
		}
		late := putNoise(s, "late", tc.size)
		if !isOpen(t, heat(s, late, now.Add(hotPeriod)), late) || isOpen(t, file, idle) {
			t.Error("the idle twin has not given way")
		}
		expectUsed(t, s, memory.Twins, int64(tc.fit)*twinSize(tc.size))
	}
}

func TestATwinNeverOutlivesARacingReplacement(t *testing.T) {
	s := New(64*mib, mib)
	for range 100 {
		c := putNoise(s, "k", minTwin)
		var wg sync.WaitGroup
		for range 2 {
			wg.Go(func() { isOpen(t, heat(s, c, object.Now()), c) })
		}
		wg.Go(func() { putNoise(s, "k", minTwin) })
		wg.Wait()
		expectUsed(t, s, memory.Twins, 0)
	}
}

// scorch hits a copy that has a twin often enough for a huge one.
func scorch(s *Store, c *object.Copy, now object.Instant) (file syscall.RawConn) {
	for range hugeHits {
		file = s.Twin(c, now)
	}
	return file
}

func TestOnlyLargeAndVeryHotTwinsGetHugePagesInHalfOfTheRoom(t *testing.T) {
	s, now := New(160*mib, 8*mib), object.Now()
	small, warm, large := putNoise(s, "small", minHuge-1), putNoise(s, "warm", minHuge), putNoise(s, "large", 3*mib)
	for _, c := range []*object.Copy{small, large} {
		if first := heat(s, c, now); scorch(s, c, now) != first {
			t.Errorf("%q has another twin", c.Key)
		}
	}
	invalidate(s, must(purge.Keys("large")))
	first := heat(s, warm, now)
	for range 2 * hugeHits {
		if now = now.Add(10 * time.Millisecond); s.Twin(warm, now) != first {
			t.Fatal("a hundred hits a second have changed the twin")
		}
	}
	if s.twins.nextHuge != 0 {
		t.Error("a huge twin was tried")
	}
}

func TestASystemThatHasHugePagesGivesThem(t *testing.T) {
	setting, err := os.ReadFile("/sys/kernel/mm/transparent_hugepage/shmem_enabled")
	disabled, _ := unix.PrctlRetInt(unix.PR_GET_THP_DISABLE, 0, 0, 0, 0)
	_, _, unknown := unix.Syscall(unix.SYS_MADVISE, 0, 0, unix.MADV_COLLAPSE)
	if err != nil || bytes.Contains(setting, []byte("[deny]")) || disabled != 0 || unknown != 0 || os.Getpagesize() != 4<<10 {
		t.Skip("this system has none for files in memory")
	}
	for _, size := range []int{minHuge, hugePage, hugePage + 1} {
		file, err := sealedFile(noise(size), true)
		if errors.Is(err, unix.ENOMEM) || errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EBUSY) {
			t.Skipf("this system has none to spare: %v", err)
		}
		if err != nil {
			t.Fatalf("%d bytes: %v", size, err)
		}
		if length, err := file.Seek(0, io.SeekEnd); length != int64(inHugePages(size)) {
			t.Errorf("%d bytes are padded to %d, %v", size, length, err)
		}
		file.Close()
	}
}

func TestAHugeTwinReplacesTheFirstOnceInAPeriod(t *testing.T) {
	s, now := New(256*mib, mib), object.Now()
	for i, step := range []struct {
		after time.Duration
		huge  bool
	}{{0, true}, {hotPeriod - 1, false}, {1, true}} {
		now = now.Add(step.after)
		c := putNoise(s, "k", mib)
		first := heat(s, c, now)
		last := scorch(s, c, now)
		if !isOpen(t, last, c) || scorch(s, c, now) != last {
			t.Fatalf("body %d has no lasting twin", i)
		}
		switch {
		case last == first:
			expectUsed(t, s, memory.Twins, twinSize(mib))
			if step.huge && s.twins.nextHuge > now {
				t.Skip("this system has no huge page to give")
			}
		case isOpen(t, first, c):
			t.Errorf("body %d has two twins", i)
		default:
			expectUsed(t, s, memory.Twins, twinSize(hugePage))
		}
		if replaced := last != first; replaced != step.huge {
			t.Errorf("body %d: a huge twin: %v", i, replaced)
		}
	}
}
