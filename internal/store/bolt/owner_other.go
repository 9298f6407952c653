//go:build !unix

package bolt

// copyOwner does nothing here: a new file inherits the access of its folder.
func copyOwner(_, _ string) error { return nil }
