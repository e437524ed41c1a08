//go:build !linux

package store

import (
	"errors"
	"os"
)

func sealedFile([]byte, bool) (*os.File, error) { return nil, errors.ErrUnsupported }
