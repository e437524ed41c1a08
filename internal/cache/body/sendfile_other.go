//go:build !linux

package body

import (
	"errors"
	"os"
)

func sealedFile([]byte, bool) (*os.File, error) { return nil, errors.ErrUnsupported }
