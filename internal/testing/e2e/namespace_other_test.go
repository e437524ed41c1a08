//go:build !linux

package e2e

import (
	"errors"
	"os"
)

type namespace struct{ *os.File }

func newNamespace() (*namespace, error)      { return nil, errors.ErrUnsupported }
func (*namespace) path() string              { return "" }
func (*namespace) within(func() error) error { return errors.ErrUnsupported }
