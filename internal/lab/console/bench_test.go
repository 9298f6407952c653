package console_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
	"github.com/mcxcore/mcxcore/xcap"
)

// BenchmarkPages times pages of a core with 100,000 accounts, all in one group.
// The CPU time is that of console, services and client together.
func BenchmarkPages(b *testing.B) {
	const users, all = 100_000, "sip:all@mcx.example"
	a := signedIn(b)
	accounts, group := make([]admin.Account, users), build.Group{ID: all, Name: "All", Services: []mcdoc.Service{mcdoc.MCPTT}}
	for i := range accounts {
		login := fmt.Sprintf("user%06d", i)
		accounts[i] = admin.Account{Login: login, Name: "Unit " + login, MCPTTID: "sip:" + login + "@mcx.example"}
		group.Members = append(group.Members, build.Member{ID: accounts[i].MCPTTID, Name: accounts[i].Name})
	}
	must.Get(a.lab.Admin().PutAccounts(b.Context(), accounts, false))
	gms := a.lab.GMS(a.lab.Mint(admin.TokenRequest{Admin: true}))
	must.Get(gms.Put(b.Context(), mcdoc.GroupHomePath(mcid.GroupCreationXUI("mcx.example"), all), mcdoc.GroupMediaType, build.NewGroup(group), xcap.Precondition{}))

	measure := func(name string, visit func()) {
		b.Run(name, func(b *testing.B) {
			start := yardstick.CPU()
			for b.Loop() {
				visit()
			}
			b.ReportMetric((yardstick.CPU()-start).Seconds()*1000/float64(b.N), "cpu-ms/op")
		})
	}
	members := a.get("/group?id=" + all)
	for _, p := range [][2]string{
		{"overview", "/"}, {"users", "/users?after=user090000"}, {"search-users", "/users?q=user099999"}, {"user", "/user?login=user050000"},
		{"groups", "/groups"}, {"members", "/group?id=" + all + "&after=sip:user09"}, {"search-members", "/group?q=user099999&id=" + all},
	} {
		measure(p[0], func() { a.get(p[1]).is(http.StatusOK) })
	}
	level := 0
	measure("change-member", func() {
		level = level%255 + 1
		members.submit("Save sip:user000001@mcx.example", "priority", fmt.Sprint(level)).shows("Updated")
	})
}
