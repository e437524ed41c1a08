package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http/httputil"
	"strconv"
	"strings"
	"sync"
)

// message is a request or a response, as far as it has arrived. It is read here
// because net/http would hide the order, case and repetition of its fields.
type message struct {
	// number is {i} for a response, and {n} for a request.
	number int

	// mu guards the rest against those who look while it is being read.
	mu              sync.Mutex
	interim         []string
	line            string
	fields, trailer fields
	body            []byte
	// ended is set when no more will come, and err if that was too early.
	ended bool
	err   error
}

// fields are lines without their ends.
type fields []string

func (f fields) values(name string) (values []string) {
	for _, line := range f {
		if n, value, _ := strings.Cut(line, ":"); strings.EqualFold(n, name) {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

func (f fields) get(name string) string { return strings.Join(f.values(name), ", ") }

func (f fields) has(name string) bool { return f.values(name) != nil }

// word returns the method, target or status: the start line's word at the index.
func (m *message) word(index int) string {
	if words := strings.Split(m.line, " "); index < len(words) {
		return words[index]
	}
	return ""
}

func (m *message) update(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func (m *message) end(err error) { m.update(func() { m.ended, m.err = true, err }) }

// Write adds to the body.
func (m *message) Write(p []byte) (int, error) {
	m.update(func() { m.body = append(m.body, p...) })
	return len(p), nil
}

func readLines(r *bufio.Reader) (lines []string, err error) {
	for {
		line, err := r.ReadString('\n')
		if err != nil {
			return nil, err
		}
		line, ok := strings.CutSuffix(line, "\r\n")
		if !ok {
			return nil, fmt.Errorf("no CR at the end of %q", line)
		}
		if line == "" {
			return lines, nil
		}
		lines = append(lines, line)
	}
}

// readHead reads up to the end of a head that is not a 1xx, and calls informed for each that is.
func (m *message) readHead(r *bufio.Reader, informed func()) error {
	for {
		lines, err := readLines(r)
		switch {
		case err != nil:
			return err
		case len(lines) == 0:
			return errors.New("an empty line in place of a head")
		case !strings.HasPrefix(lines[0], "HTTP/1.1 1") || strings.HasPrefix(lines[0], "HTTP/1.1 101"):
			m.update(func() { m.line, m.fields = lines[0], lines[1:] })
			return nil
		}
		m.update(func() { m.interim = append(m.interim, lines...) })
		informed()
	}
}

func (m *message) readBody(r *bufio.Reader) error {
	switch {
	case m.fields.has("Transfer-Encoding"):
		if _, err := io.Copy(m, httputil.NewChunkedReader(r)); err != nil {
			return err
		}
		trailer, err := readLines(r)
		m.update(func() { m.trailer = trailer })
		return err
	case m.fields.has("Content-Length"):
		length, err := strconv.ParseInt(m.fields.get("Content-Length"), 10, 64)
		if err == nil {
			_, err = io.CopyN(m, r, length)
		}
		return err
	case strings.HasPrefix(m.line, "HTTP/"):
		_, err := io.Copy(m, r)
		return err
	}
	return nil
}

// bodiless reports whether a response with the status, to a request with the method, ends with its head.
func bodiless(method, status string) bool {
	return method == "HEAD" || status == "204" || status == "304" || strings.HasPrefix(status, "1")
}

// String is for the report of a failure. The caller holds m.mu.
func (m *message) String() string {
	var b strings.Builder
	for _, lines := range [][]string{m.interim, {m.line}, m.fields} {
		for _, line := range lines {
			fmt.Fprintf(&b, "\t%.200s\n", line)
		}
	}
	fmt.Fprintf(&b, "\n\t%.200q (%d bytes, %s)", m.body, len(m.body), m.state())
	if m.trailer != nil {
		fmt.Fprintf(&b, "\n\ttrailer: %q", m.trailer)
	}
	if m.err != nil {
		fmt.Fprintf(&b, "\n\t%v", m.err)
	}
	return b.String()
}

func (m *message) state() string {
	switch {
	case !m.ended:
		return "open"
	case m.err != nil:
		return "cut"
	}
	return "whole"
}
