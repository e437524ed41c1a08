package main

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"os"
	"runtime"
	"testing"

	"golang.org/x/net/http2"
)

func TestAnAssetIsToldFromAnyOtherBody(t *testing.T) {
	a := asset{name: "a", size: 2 * mib}
	whole, _ := io.ReadAll(a.content())
	if err := a.check(bytes.NewReader(whole)); err != nil {
		t.Error(err)
	}
	for name, body := range map[string]io.Reader{
		"short":    bytes.NewReader(whole[:len(whole)-1]),
		"long":     asset{name: "a", size: a.size + 1}.content(),
		"another":  asset{name: "b", size: a.size}.content(),
		"repeated": io.MultiReader(bytes.NewReader(whole[:mib]), bytes.NewReader(whole[:mib])),
	} {
		if a.check(body) == nil {
			t.Errorf("%s passes", name)
		}
	}
}

func TestAnHTTP2VisitorKeepsToBothSidesWindows(t *testing.T) {
	in := &instance{benchmark: &benchmark{options: options{memory: memoryOptions{http2: true}}}}
	edge := node{tls: startHTTP2(t, http.HandlerFunc(serveAsset))}
	a := asset{name: "a", size: 8 * mib}
	for _, window := range []uint32{smallWindow, browserWindow} {
		v, err := in.visit(t.Context(), edge, window)
		if err != nil {
			t.Fatal(err)
		}
		wantError(t, a.fetch(v), "")
		wantError(t, cmp.Or(v.beginUpload(a), v.endUpload(a)), "")
		wantError(t, cmp.Or(v.beginUpload(a), v.endUpload(asset{name: "b", size: a.size})), "b: ")
		v.Close()
	}
	if n := in.withoutHTTP2.Load(); n > 0 {
		t.Errorf("%d visitors spoke HTTP/1.1", n)
	}
}

func TestAnUploadThatUsesUpTheWindowDoesNotWaitForMore(t *testing.T) {
	a := asset{name: "a", size: 4 * maxFrameSize}
	c := &h2client{frames: http2.NewFramer(io.Discard, new(bytes.Buffer)), stream: 1, sendable: a.size, streamSendable: a.size}
	wantError(t, c.upload(a.content()), "")
	wantError(t, c.upload(a.half(0)), "a window of 0")
}

func TestMemoryStatusIsInMiB(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it reads /proc")
	}
	if peak, err := memoryStatus(os.Getpid(), "VmHWM"); err != nil || peak < 1 || peak > 1000 {
		t.Errorf("%v, %v", peak, err)
	}
	if _, err := memoryStatus(os.Getpid(), "VmNone"); err == nil {
		t.Error("a field that is missing reads as a number")
	}
}
