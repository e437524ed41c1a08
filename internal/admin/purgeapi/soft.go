package purgeapi

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// softenByFields applies Fastly-Soft-Purge and Soft-Purge-Grace. A value that it
// cannot read is an error: taken for a hard purge, it could empty the cache.
func softenByFields(r purge.Rule, h object.Header) (purge.Rule, error) {
	var soft bool
	var grace uint64
	var err error
	if value := h.Get("Fastly-Soft-Purge"); value != "" {
		if soft, err = strconv.ParseBool(value); err != nil {
			return purge.Rule{}, fmt.Errorf("want 1 or 0 in Fastly-Soft-Purge, not %.40q", value)
		}
	}
	if value, _, found := h.Find("Soft-Purge-Grace"); found {
		if grace, err = strconv.ParseUint(value, 10, 32); err != nil {
			return purge.Rule{}, fmt.Errorf("want a whole number of seconds in Soft-Purge-Grace, not %.40q", value)
		}
	}
	return soften(r, r.Soft || soft, uint32(grace))
}

func soften(r purge.Rule, soft bool, graceSeconds uint32) (purge.Rule, error) {
	if graceSeconds > 0 && !soft {
		return purge.Rule{}, errors.New("only a soft purge can name a grace")
	}
	r.Soft, r.Grace = soft, min(time.Duration(graceSeconds)*time.Second, object.MaxSpan)
	return r, nil
}
