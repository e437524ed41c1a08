package reload

import "github.com/coldframe-cache/coldframe/internal/policy"

// Preview calls f with the current policy, which stays open until f returns.
func (s *Switch) Preview(f func(policy.Previewer)) {
	hold := s.hold()
	defer hold.Release()
	f(of(hold).Rules.(policy.Previewer))
}
