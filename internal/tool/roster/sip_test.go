package roster_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

func TestSIPCredentialsReachTheIMS(t *testing.T) {
	t.Parallel()
	c := start(t, station)
	key := strings.Repeat("0a", 16)
	stored := func() string { return fmt.Sprint(must.Get(c.lab.Admin().SIPAccounts(t.Context()))) }
	c.same("the changes", c.apply(`users:
  - {login: alice, sip: {password: 007}}
  - {login: bob, sip: {impu: "tel:+15550100", k: `+key+`, op: `+key+`}}`, false), "update user alice: SIP credentials\nupdate user bob: SIP credentials")
	const both = "[{alice sip:alice@ims.mcx.example alice@ims.mcx.example digest} {bob tel:+15550100 bob@ims.mcx.example aka}]"
	c.same("the accounts", stored(), both)

	exported := roster.Canonical(c.export())
	c.holds(exported+c.exportCSV(), false, "007", key)
	c.same("the changes from exports", c.apply(exported, true)+c.apply(c.exportCSV(), true)+c.apply(station, true), "")
	c.same("a new password", c.apply("login,sip_password\nalice,008", false), "update user alice: SIP credentials")

	_, err := c.try("users:\n- {login: dave}\n- {login: carol, sip: {impu: 'tel:+15550100', password: x}}", roster.Options{})
	roster.WantProblems(t, err, "3: tel:+15550100")
	c.same("the accounts after a refusal", stored()+c.profile("mcptt", "dave"), both)

	// An identity passes from a pruned user to another in one apply.
	c.apply("users: [{login: alice, sip: none}, {login: carol, sip: {impu: 'tel:+15550100', password: x}}]", true)
	c.same("the accounts", stored(), "[{carol tel:+15550100 carol@ims.mcx.example digest}]")
	must.Get(c.DeleteUser(t.Context(), "carol"))
	c.same("the accounts", stored(), "[]")
}
