//go:build !linux

package store

import (
	"errors"
	"os"
)

func sealedFile([]byte) (*os.File, error) { return nil, errors.ErrUnsupported }
