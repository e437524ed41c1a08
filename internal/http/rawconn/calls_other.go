//go:build !linux || 386

package rawconn

import "errors"

// supported is false where raw calls are no stable interface. net then does the reading and writing.
const supported = false

func send(uintptr, ...[]byte) (int, error)      { return 0, errors.ErrUnsupported }
func sendOrdinary(uintptr, []byte) (int, error) { return 0, errors.ErrUnsupported }

func receive(uintptr, []byte) (int, error) { return 0, errors.ErrUnsupported }
