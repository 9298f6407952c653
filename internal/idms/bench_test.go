package idms

import (
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
)

// timeCPU reports the CPU time of client and server together.
func timeCPU(b *testing.B, name string, op func()) {
	b.Run(name, func(b *testing.B) {
		start := yardstick.CPU()
		for b.Loop() {
			op()
		}
		used := yardstick.CPU() - start
		b.ReportMetric(float64(used)/float64(b.N)/float64(time.Millisecond), "cpu-ms/op")
		b.ReportMetric(yardstick.InY(used, b.N), "Y/op")
	})
}

func BenchmarkTokens(b *testing.B) {
	r := newRig(b, func(c *config.Config) {
		c.IdMS.Algorithm, c.Log.Level = "RS256", "warn"
		c.IdMS.UserWrites, c.IdMS.UserBytes = 0, 0
	})
	hashed := alice()
	hashed.PasswordHash = password.Hash(alicePassword)
	r.put(hashed)
	token := r.login()
	timeCPU(b, "login", func() { r.login() })
	timeCPU(b, "refresh", func() { token = must.Get(r.handset.Refresh(b.Context(), token.RefreshToken, nil)) })
}

// BenchmarkAccounts is meant for -benchtime 10x, which makes 100,000 accounts.
func BenchmarkAccounts(b *testing.B) {
	const batch = 10_000
	r, total := newRig(b), 0
	timeCPU(b, "import-10000", func() {
		r.put(crowd(total, total+batch)...)
		total += batch
	})
	timeCPU(b, "unchanged-10000", func() { r.put(crowd(0, batch)...) })
	timeCPU(b, "page", func() { must.Get(r.admin.Accounts(b.Context(), admin.AccountQuery{After: "user005000"})) })
	timeCPU(b, "search-no-match", func() { must.Get(r.admin.Accounts(b.Context(), admin.AccountQuery{Search: "user9x"})) })
}
