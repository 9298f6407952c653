package console

import (
	"maps"
	"slices"
)

// PrivateRoutes lists the patterns of the routes behind the sign-in.
func PrivateRoutes() []string { return slices.Sorted(maps.Keys(privateRoutes())) }
