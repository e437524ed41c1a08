package server

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"encoding/hex"
	"io"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAnHTTP2ClientIsToldOfABadRecord(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		client := s.visit("").secured("h2").Conn.(*tls.Conn)
		go func() { _, _ = io.WriteString(client.NetConn(), "\x17\x03\x03\x00\x20"+strings.Repeat("x", 0x20)) }()
		if _, err := io.ReadAll(client); err == nil || !strings.Contains(err.Error(), "bad record MAC") {
			t.Errorf("got %v", err)
		}
	})
}

// rekeyingClient seals its own TLS 1.3 records (RFC 8446, section 5.2), since crypto/tls never asks for new keys.
type rekeyingClient struct {
	*tls.Conn
	t        *testing.T
	secret   []byte
	sequence uint64
}

func newRekeyingClient(t *testing.T, v *visitor) *rekeyingClient {
	t.Helper()
	var keyLog strings.Builder
	client := tls.Client(v.Conn, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"h2"}, KeyLogWriter: &keyLog})
	if check(t, client.Handshake()); client.ConnectionState().CipherSuite != tls.TLS_AES_128_GCM_SHA256 {
		t.Skip("this machine prefers another cipher to AES")
	}
	secret, err := hex.DecodeString(regexp.MustCompile(`CLIENT_TRAFFIC_SECRET_0 \w+ (\w+)`).FindStringSubmatch(keyLog.String())[1])
	check(t, err)
	return &rekeyingClient{Conn: client, t: t, secret: secret}
}

func (c *rekeyingClient) derive(label string, length byte) []byte {
	label = "tls13 " + label
	key, err := hkdf.Expand(sha256.New, c.secret, string([]byte{0, length, byte(len(label))})+label+"\x00", int(length))
	check(c.t, err)
	return key
}

func (c *rekeyingClient) writeRecord(content string) {
	block, err := aes.NewCipher(c.derive("key", 16))
	check(c.t, err)
	gcm, err := cipher.NewGCM(block)
	check(c.t, err)
	nonce := c.derive("iv", 12)
	binary.BigEndian.PutUint64(nonce[4:], binary.BigEndian.Uint64(nonce[4:])^c.sequence)
	c.sequence++
	header := binary.BigEndian.AppendUint16([]byte{23, 3, 3}, uint16(len(content)+gcm.Overhead()))
	_, err = c.NetConn().Write(append(header, gcm.Seal(nil, nonce, []byte(content), header)...))
	check(c.t, err)
}

// Write changes this side's keys first, and asks the server to change its own.
func (c *rekeyingClient) Write(p []byte) (int, error) {
	const updateRequested, handshake, applicationData = "\x18\x00\x00\x01\x01", "\x16", "\x17"
	c.writeRecord(updateRequested + handshake)
	c.secret, c.sequence = c.derive("traffic upd", sha256.Size), 0
	c.writeRecord(string(p) + applicationData)
	return len(p), nil
}

func TestKeysChangeBetweenGatheredRecords(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		const step = 50_000
		f := speakHTTP2(newRekeyingClient(t, s.visit("")), wideWindow)
		id := f.get("/large")
		for i := range len(s.large) / step {
			if i == 10 { // from here on the output is blocked
				synctest.Wait()
				f.reading <- struct{}{}
			}
			_ = f.WriteWindowUpdate(0, step)
		}
		time.Sleep(time.Second)
		<-f.reading
		f.wantIn(t, id, "|"+string(s.large)+" END")
		f.want(t, 0, "")
	})
}
