package console

import (
	"github.com/mcxcore/mcxcore/internal/admin"
)

type handsetsPage struct {
	admin.HandsetPage
	Unavailable string // why the IMS cannot be asked
	Search      string
	Pager       pager
}

// Proof says how a handset proved its SIP identity.
func (handsetsPage) Proof(h admin.Handset) string {
	switch h.Auth {
	case admin.SIPAuthNone:
		return "Unchallenged"
	case admin.SIPAuthPeer:
		return "At another IMS"
	}
	return label(h.Auth)
}

const noIMS = "this core has no stand-in IMS; mcx lab runs one, and so does mcx ims beside separate services"

func (v *visit) listHandsets() error {
	page := handsetsPage{Search: v.field("q")}
	if !v.core.HasIMS() {
		page.Unavailable = noIMS
		return render(v, "handsets", page, nil)
	}
	found, err := v.admin.Handsets(v.ctx, admin.HandsetQuery{Search: page.Search, After: v.after(), Limit: pageSize})
	if err != nil {
		page.Unavailable = explain(err)[0]
	}
	page.HandsetPage = found
	page.Pager = v.pager(found.Next)
	return render(v, "handsets", page, nil)
}

func (v *visit) deregister() error {
	err := v.admin.Deregister(v.ctx, v.field("id"))
	return v.conclude("/handsets", "Ended the registration", err)
}
