package labdir

import (
	"context"
	"time"

	"github.com/mcxcore/mcxcore/internal/service"
)

// RenewCertificates repeats IssueCertificates every minute and on SIGHUP, until
// ctx ends. The listeners follow their files, so nothing restarts.
func RenewCertificates(ctx context.Context, p *service.Process) {
	failing := false
	wait := service.Periodically(ctx, time.Minute, func(hangup bool) {
		err := IssueCertificates(p.Config)
		if err != nil && (hangup || !failing) {
			p.Log.Warn("the lab cannot renew its certificates", "error", err)
		}
		failing = err != nil
	})
	wait()
}
