package schema

// The model of RFC 4826 section 3.2 stands here because both the xcap library
// and the 3GPP documents build on it.

const listsURI = "urn:ietf:params:xml:ns:resource-lists"

// The members of a resource list. Group documents use them under names of
// their own namespace.
var (
	ListDisplayName = String.With(Lang)
	ListEntry       = listMember(Required("uri", URI))
	ListExternal    = listMember(Optional("anchor", URI))
)

func listMember(key Attr) *Type {
	return Complex(Seq(El("display-name?", ListDisplayName), Other.Many()), key, OtherAttr).In(listsURI)
}

// ResourceLists returns the namespace of resource lists.
func ResourceLists() Namespace {
	list := Recursive(func(list *Type) *Type {
		member := Choice(El("list", list), El("entry", ListEntry), El("external", ListExternal),
			El("entry-ref", listMember(Required("ref", URI))))
		return Complex(Seq(El("display-name?", ListDisplayName), member.Many(), Other.Many()),
			Optional("name", String), OtherAttr)
	})
	return Namespace{URI: listsURI, Elements: []Particle{El("resource-lists", Complex(El("list*", list)))}}
}
