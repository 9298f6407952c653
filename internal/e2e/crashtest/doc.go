// Package crashtest holds only tests. They run the four services as processes,
// on Linux, and do to them what happens in the field: kill -9, a full disk, a
// lost database, a failover, a dead replica. They are skipped under -short.
//
// For a longer run:
//
//	go test ./internal/e2e/crashtest -run Crash -seed 7 -rounds 100
package crashtest
