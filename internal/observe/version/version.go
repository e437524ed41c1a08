// Package version says which build this is.
package version

import "runtime/debug"

// String returns the module's version as the toolchain has recorded it: a tag, or
// the time and hash of a commit. It is "devel" if the build knew of neither.
func String() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
