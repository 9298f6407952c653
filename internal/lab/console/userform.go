package console

import (
	"cmp"
	"errors"
	"strconv"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// A userForm is what the page of a user shows. It never holds a secret.
type userForm struct {
	Login, Name, ID, Dialect, EmergencyGroup string
	Admin                                    bool
	Services, Groups, Contacts, Rights       []string

	IMPU, IMPI                                       string
	Aliases, ImplicitGroups                          []string
	ProfileIndex, MaxAffiliations, MaxAuthorisations string
}

func formOfUser(u roster.User, sip admin.SIPAccountInfo) userForm {
	affiliations := cmp.Or(u.MaxAffiliations, new(uint16(build.DefaultMaxAffiliations)))
	return userForm{
		Login: u.Login, Name: oneLine(value(u.Name)), ID: u.ID, Dialect: value(u.Dialect), EmergencyGroup: value(u.EmergencyGroup),
		Admin: value(u.Admin), Services: serviceNames(u.Services), Groups: u.Groups, Contacts: u.Contacts,
		Rights: grantedRights(roster.Rights(), u.Rights),
		IMPU:   sip.IMPU, IMPI: sip.IMPI, Aliases: u.Aliases, ImplicitGroups: u.ImplicitGroups,
		ProfileIndex:      strconv.Itoa(int(value(u.ProfileIndex))),
		MaxAffiliations:   strconv.Itoa(int(*affiliations)),
		MaxAuthorisations: strconv.Itoa(int(value(u.MaxAuthorisations))),
	}
}

func newUserForm() userForm { return formOfUser(roster.User{}, admin.SIPAccountInfo{}) }

func (v *visit) readUserForm() userForm {
	return userForm{
		Login: v.field("login"), Name: v.field("name"), ID: v.field("id"), Dialect: v.field("dialect"),
		EmergencyGroup: v.field("emergency_group"), Admin: v.checked("admin"), Services: v.r.PostForm["service"],
		Groups: lines(v.field("groups")), Contacts: lines(v.field("contacts")), Rights: v.r.PostForm["right"],
		IMPU: v.field("impu"), IMPI: v.field("impi"), Aliases: lines(v.field("aliases")), ImplicitGroups: lines(v.field("implicit_groups")),
		ProfileIndex: v.field("profile_index"), MaxAffiliations: v.field("max_affiliations"), MaxAuthorisations: v.field("max_authorisations"),
	}
}

// userChange returns a roster's entry that mentions what was edited, and the
// secrets that were typed.
func (v *visit) userChange(e edited[userForm]) (roster.User, error) {
	was, now := e.Was, e.Now
	index, errIndex := changedNumber[uint8]("profile index", was.ProfileIndex, now.ProfileIndex)
	affiliations, errAffiliations := changedNumber[uint16]("limit of affiliations", was.MaxAffiliations, now.MaxAffiliations)
	authorisations, errAuthorisations := changedNumber[uint16]("limit of clients", was.MaxAuthorisations, now.MaxAuthorisations)
	return roster.User{
		Login: now.Login, Password: v.r.PostFormValue("password"), Name: ifChanged(was.Name, now.Name), ID: value(ifChanged(was.ID, now.ID)),
		Dialect: ifChanged(was.Dialect, now.Dialect), EmergencyGroup: ifChanged(was.EmergencyGroup, now.EmergencyGroup),
		Admin: ifChanged(was.Admin, now.Admin), Services: changedList[roster.Service](was.Services, now.Services),
		Groups: changedList[string](was.Groups, now.Groups), Contacts: changedList[string](was.Contacts, now.Contacts),
		Rights: changedRights(was.Rights, now.Rights), SIP: v.sipChange(e),
		Aliases: changedList[string](was.Aliases, now.Aliases), ImplicitGroups: changedList[string](was.ImplicitGroups, now.ImplicitGroups),
		ProfileIndex: index, MaxAffiliations: affiliations, MaxAuthorisations: authorisations,
	}, errors.Join(errIndex, errAffiliations, errAuthorisations)
}

// sipChange returns nil if the SIP credentials were left alone.
func (v *visit) sipChange(e edited[userForm]) *roster.SIP {
	if v.checked("sip_remove") {
		return &roster.SIP{None: true}
	}
	sip := roster.SIP{
		IMPU: value(ifChanged(e.Was.IMPU, e.Now.IMPU)), IMPI: value(ifChanged(e.Was.IMPI, e.Now.IMPI)),
		Password: v.r.PostFormValue("sip_password"), K: v.field("sip_k"), OPc: v.field("sip_opc"), OP: v.field("sip_op"),
	}
	return ifChanged(roster.SIP{}, sip)
}

// changedNumber returns nil for a number that is empty or as it was.
func changedNumber[N uint8 | uint16](what, was, now string) (*N, error) {
	if now == was || now == "" {
		return nil, nil
	}
	n, err := strconv.ParseUint(now, 10, 64)
	if err != nil || n > uint64(^N(0)) {
		return nil, badInput("the %s %q is not a number from 0 to %d", what, now, ^N(0))
	}
	return new(N(n)), nil
}
