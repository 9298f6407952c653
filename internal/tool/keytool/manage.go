package keytool

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

// Spread has the CMS, the GMS and the stand-in MC server follow a change at the
// KMS at once. One that cannot be told finds out at its next check, so that is
// only noted.
func Spread(ctx context.Context, core *admin.Client, note func(text string)) {
	if core.URL(admin.IMS) != "" {
		_ = core.RefreshKeyring(ctx, admin.IMS) // separate services often run without the stand-in
	}
	for _, s := range []admin.Service{admin.CMS, admin.GMS} {
		if err := core.RefreshKeyring(ctx, s); err != nil {
			note(fmt.Sprintf("the %s will follow at its next check of the KMS; it could not be told now: %v", s, err))
		}
	}
}

// Certificate returns that of the KMS named kmsURI, or the root certificate if
// kmsURI is empty.
func Certificate(ctx context.Context, core *admin.Client, kmsURI string) (admin.Certificate, error) {
	all, err := core.Certificates(ctx)
	if err != nil {
		return admin.Certificate{}, err
	}
	i := slices.IndexFunc(all, func(c admin.Certificate) bool { return kmsURI == "" || c.KMSURI == kmsURI })
	if i < 0 {
		return admin.Certificate{}, fmt.Errorf("the KMS holds no certificate of %q; mcx keys cert list shows those it has", kmsURI)
	}
	return all[i], nil
}

// RandomKey returns a fresh TrK or InK.
func RandomKey(id uint32) SharedKey {
	secret := make([]byte, kmsapi.SharedKeySize)
	rand.Read(secret)
	return SharedKey{ID: id, Key: hex.EncodeToString(secret)}
}

// Audit returns up to limit records about uri, or about anyone, newest first.
// A limit of zero means all.
func Audit(ctx context.Context, core *admin.Client, uri string, limit int) ([]admin.AuditRecord, error) {
	const pageSize = 1000
	all := []admin.AuditRecord{}
	query := admin.AuditQuery{URI: uri, Limit: pageSize}
	for {
		if limit > 0 {
			query.Limit = min(pageSize, limit-len(all))
		}
		page, err := core.KeyAudit(ctx, query)
		all = append(all, page.Records...)
		if err != nil || page.Next == "" || len(all) == limit {
			return all, err
		}
		query.After = page.Next
	}
}
