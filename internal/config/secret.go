package config

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

const (
	// SecretSize is the length of a cluster's secret.
	SecretSize = 32
	// maxSecrets bounds the keys that are tried on each packet.
	maxSecrets = 8
)

// NewSecret returns a secret as it is written down.
func NewSecret() string {
	secret := make([]byte, SecretSize)
	rand.Read(secret)
	return base64.StdEncoding.EncodeToString(secret)
}

// loadCredentials reads the cluster's secrets and the two tokens.
func (l *Loader) loadCredentials() (err error) {
	c := &l.config
	c.Cluster.ReadSecrets = func(file string) ([][]byte, error) { return loadSecrets(file, noVariables) }
	if l.running != nil {
		c.Cluster.Secrets = l.running.Cluster.Secrets // the cluster watches their file itself
	} else if c.Cluster.Secrets, err = loadSecrets(c.Cluster.SecretFile, l.env); err != nil {
		return err
	}
	if c.AdminToken, err = loadToken("admin-token-file", c.adminTokenFile, l.env); err != nil {
		return err
	}
	c.PurgeToken, err = loadToken("purge-token-file", l.purgeTokenFile, l.env)
	return err
}

// secretVariables has, for each setting that names a file with a secret, the variable that can hold the secret itself.
var secretVariables = map[string]string{
	"secret-file": "COLDFRAME_SECRET", "admin-token-file": "COLDFRAME_ADMIN_TOKEN", "purge-token-file": "COLDFRAME_PURGE_TOKEN",
}

// secretInVariable reports whether the setting names a file with a secret, and a variable holds that secret.
func secretInVariable(name string, env environment) bool {
	variable, isSecret := secretVariables[name]
	secret, _ := env(variable)
	return isSecret && strings.TrimSpace(secret) != ""
}

// loadSecrets returns nil if no secret is given. Its errors never show one.
func loadSecrets(file string, env environment) (secrets [][]byte, err error) {
	text, source, err := fileOrVariable("secret-file", file, env)
	if err != nil || text == "" {
		return nil, err
	}
	list := strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	if len(list) == 0 || len(list) > maxSecrets {
		return nil, fmt.Errorf("%s has %d secrets, and must have 1 to %d", source, len(list), maxSecrets)
	}
	for i, written := range list {
		which := "the secret in " + source
		if len(list) > 1 {
			which = fmt.Sprintf("secret %d in %s", i+1, source)
		}
		written = strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(written, "="))
		secret, err := base64.RawStdEncoding.DecodeString(written)
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s is not base64; make one with `coldframe keygen`", which)
		case len(secret) != SecretSize:
			return nil, fmt.Errorf("%s has %d bytes, and must have %d; make one with `coldframe keygen`", which, len(secret), SecretSize)
		}
		secrets = append(secrets, secret)
	}
	return secrets, nil
}

// AdminTokenInFile returns the admin token that its file holds now, or "" if none can be read.
func (c *Config) AdminTokenInFile() string {
	// Reading a pipe a second time could block.
	if info, err := os.Stat(c.adminTokenFile); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	token, _ := loadToken("admin-token-file", c.adminTokenFile, noVariables) // "" after an error
	return token
}

// loadToken returns "" if none is given. It refuses one that cannot be sent in a header.
func loadToken(flag, file string, env environment) (string, error) {
	token, source, err := fileOrVariable(flag, file, env)
	if !httpguts.ValidHeaderFieldValue(token) {
		return "", fmt.Errorf("%s has more than one line, or a control character; it must hold one token", source)
	}
	return token, err
}

// fileOrVariable returns a secret from the flag's file or, if there is no file, from its variable. source names the one it used.
func fileOrVariable(flag, file string, env environment) (text, source string, err error) {
	if file == "" {
		variable := secretVariables[flag]
		text, _ = env(variable)
		return strings.TrimSpace(text), variable, nil
	}
	source = fmt.Sprintf("--%s %s", flag, file)
	data, err := readFile(flag, file, 4<<10)
	if err != nil {
		return "", source, err
	}
	if text = strings.TrimSpace(syntax.Decode(data)); text == "" {
		return "", source, fmt.Errorf("%s is empty", source)
	}
	return text, source, nil
}

func readFile(flag, path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("--%s: %w", flag, err)
	case int64(len(data)) > limit:
		return nil, fmt.Errorf("--%s %s is over the limit of %d KiB", flag, path, limit>>10)
	}
	return data, nil
}
