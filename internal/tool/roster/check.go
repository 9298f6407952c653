package roster

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// Right is a permission that a roster can grant.
type Right = build.Right

var userRights, groupRights = build.ProfileRights(), build.GroupRights()

// Rights lists the rights of users.
func Rights() []Right { return build.ProfileRights() }

// GroupRights lists the rights that groups give their members.
func GroupRights() []Right { return build.GroupRights() }

// maxText bounds names, in characters.
const maxText = 255

// check makes the checks that need no core.
func (r *Roster) check(f *faults) {
	logins, servers, clients := firstLines{}, firstLines{}, firstLines{}
	for i := range r.Users {
		u := &r.Users[i]
		f.unique(logins, u.at("login"), "login", u.Login)
		f.checkUser(u)
	}
	groups := firstLines{}
	for i := range r.Groups {
		g := &r.Groups[i]
		if g.Owner != "" {
			f.checkOwnedGroup(g)
			continue
		}
		f.unique(groups, g.at("id"), "group", g.ID)
		f.checkGroup(g)
	}
	for i := range r.Aliases {
		f.checkAlias(&r.Aliases[i])
	}
	for i := range r.Servers {
		s := &r.Servers[i]
		f.unique(servers, s.at("id"), "server", s.ID)
		f.unique(clients, s.at("client_id"), "client ID", s.ClientID)
		if s.ID != "" && !strings.Contains(s.ID, ":") {
			f.checkNewServer(s.at("id"), "id", s.ID)
		}
		f.checkPeer(&s.source, "server", s.ID, s.Secret, s.SecretHash)
		f.checkKey(s.at("transport_key"), s.TransportKey)
	}
	for i := range r.Clients {
		c := &r.Clients[i]
		f.unique(clients, c.at("id"), "client ID", c.ID)
		f.checkPeer(&c.source, "client", c.ID, c.Secret, c.SecretHash)
		f.each(c.line, admin.OAuthClient{ID: cmp.Or(c.ID, "-"), RedirectURIs: c.RedirectURIs, SecretHash: c.SecretHash}.Validate())
	}
}

// firstLines holds the line on which each name was first given.
type firstLines map[string]int

func (f *faults) unique(seen firstLines, line int, what, name string) bool {
	first, twice := seen[name]
	switch {
	case !twice || name == "":
		seen[name] = line
		return true
	case first > 0:
		f.fail(line, "the %s %q is given twice; the first is on line %d", what, name, first)
	default:
		f.fail(line, "the %s %q is given twice", what, name)
	}
	return false
}

// each records every line of err as a problem.
func (f *faults) each(line int, err error) {
	if err != nil {
		for message := range strings.SplitSeq(err.Error(), "\n") {
			f.fail(line, "%s", message)
		}
	}
}

func (f *faults) checkUser(u *User) {
	if u.Login == "" {
		f.fail(u.line, "this user has no login")
	} else if f.checkText(u.at("login"), "login", u.Login) {
		f.each(u.at("login"), admin.Account{Login: u.Login}.Validate())
	}
	f.each(u.at("password"), admin.Account{Login: "-", Password: u.Password}.Validate())
	if u.PasswordHash != NoPassword {
		f.each(u.at("password_hash"), admin.Account{Login: "-", PasswordHash: u.PasswordHash}.Validate())
	}
	if u.Password != "" && u.PasswordHash != "" {
		f.fail(u.at("password"), "give password or password_hash, not both")
	}
	f.checkText(u.at("name"), "name", value(u.Name))
	f.checkID(u.at("id"), "id", u.ID)
	for _, s := range mcdoc.Services {
		key := string(s) + "_id"
		f.checkID(u.at(key), key, *u.ownID(s))
		if *u.ownID(s) != "" && u.Services != nil && !slices.Contains(u.Services, s) {
			f.fail(u.at(key), "%s is given, but %s is not among the user's services", key, s)
		}
	}
	f.checkServices(u.at("services"), u.Services)
	f.checkRights(&u.source, u.Rights, userRights)
	f.checkKey(u.at("transport_key"), u.TransportKey)
	f.checkSIP(u.at("sip"), u.SIP)
}

func (f *faults) checkGroup(g *Group) {
	if g.ID == "" {
		f.fail(g.line, "this group has no id")
	} else if !isBareName(g.ID) && !strings.Contains(g.ID, ":") {
		f.checkID(g.at("id"), "id", g.ID)
	}
	f.checkText(g.at("name"), "name", g.Name)
	kinds := []Kind{build.Prearranged, build.Chat, build.Broadcast}
	if g.Kind != "" && !slices.Contains(kinds, g.Kind) {
		f.fail(g.at("kind"), "unknown kind of group %q%s", g.Kind, choices(string(g.Kind), texts(kinds)))
	}
	f.checkServices(g.at("services"), g.Services)
	f.checkRights(&g.source, g.Rights, groupRights)
	for _, status := range g.Statuses {
		f.checkText(g.at("statuses"), "status", status)
	}
	for i := range g.Members {
		m := &g.Members[i]
		if m.User == "" {
			f.fail(m.line, `this member has no "user"`)
		}
		f.checkText(m.at("type"), "type", value(m.Type))
	}
}

func (f *faults) checkOwnedGroup(g *Group) {
	if len(mentioned(reflect.ValueOf(*g))) != 2 || g.ID == "" {
		f.fail(g.line, "an entry with an owner leaves a user's group as it is, so it takes an id and nothing else; remove owner to change the group")
	}
}

func (f *faults) checkNewServer(line int, key, id string) {
	if strings.Contains(id, "@") && !strings.Contains(id, ":") {
		f.checkNewID(line, key, id)
	} else if err := mcid.CheckServer(id); err != nil {
		f.fail(line, "%s %v", key, err)
	}
}

func (f *faults) checkPeer(at *source, what, id, secret, hash string) {
	if id == "" {
		f.fail(at.line, "this %s has no id", what)
	}
	if secret != "" && hash != "" {
		f.fail(at.at("secret"), "give secret or secret_hash, not both")
	}
}

// checkText refuses what XML cannot carry (XML 1.0 section 2.2).
func (f *faults) checkText(line int, key, text string) bool {
	unfit := func(r rune) bool {
		return unicode.IsControl(r) && r != '\n' && r != '\t' || r == 0xFFFE || r == 0xFFFF
	}
	switch {
	case !utf8.ValidString(text) || strings.ContainsFunc(text, unfit):
		f.fail(line, "%s %q holds a control character", key, text)
	case utf8.RuneCountInString(text) > maxText:
		f.fail(line, "%s is longer than %d characters", key, maxText)
	default:
		return true
	}
	return false
}

// fitsRoster reports whether a stored text would be read back from a file as it is.
func fitsRoster(text string) bool {
	return tidy(text) == text && new(faults).checkText(0, "", text)
}

func (f *faults) checkServices(line int, services []Service) {
	if services != nil && len(services) == 0 {
		f.fail(line, "services is empty; name at least one of mcptt, mcvideo, mcdata")
	}
	for _, s := range services {
		if !slices.Contains(mcdoc.Services, s) {
			f.fail(line, "unknown service %q%s", s, choices(string(s), texts(mcdoc.Services)))
		}
	}
}

func (f *faults) checkRights(at *source, rights map[string]bool, known []Right) {
	for _, name := range slices.Sorted(maps.Keys(rights)) {
		if slices.ContainsFunc(known, func(r Right) bool { return r.Name == name }) {
			continue
		}
		var names []string
		for _, r := range known {
			names = append(names, r.Name)
		}
		f.fail(at.at("rights."+name), "unknown right %q%s", name, cmp.Or(hint(name, names), "; docs/roster.md lists them"))
	}
}

func (f *faults) checkKey(line int, k *TransportKey) {
	if k == nil || k.None {
		return
	}
	if k.ID == nil || k.Integrity != nil && k.Integrity.ID == nil {
		f.fail(line, "a transport or integrity key needs an id")
	}
	f.each(line, k.shared().Validate())
}

func (k *TransportKey) shared() admin.TransportKeys {
	keys := admin.TransportKeys{Transport: admin.SharedKey{ID: value(k.ID), Key: k.Key}, Policy: k.Policy}
	if k.Integrity != nil {
		keys.Integrity = &admin.SharedKey{ID: value(k.Integrity.ID), Key: k.Integrity.Key}
	}
	return keys
}
