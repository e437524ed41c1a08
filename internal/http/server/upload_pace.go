package server

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// minUpload is the least progress of a request's body in stallTimeout of waiting for it.
const minUpload = 1 << 10

// uploadPace is how long an upload has been waited for, to get the last so many bytes.
type uploadPace struct {
	waited time.Duration
	gained int
}

// left returns how long the next read may take.
func (p *uploadPace) left() time.Duration { return max(stallTimeout-p.waited, 1) }

func (p *uploadPace) note(began object.Instant, n int) {
	p.waited += object.Now().Sub(began)
	if p.gained += n; p.gained >= minUpload {
		*p = uploadPace{}
	}
}
