package mcdoc

import "github.com/mcxcore/mcxcore/internal/schema"

// The members of a resource list (RFC 4826 section 3.2). Group documents use
// them under names of their own namespace.
var (
	listDisplayName = schema.String.With(schema.Lang)
	listEntry       = listMember(schema.Required("uri", schema.URI))
	listExternal    = listMember(schema.Optional("anchor", schema.URI))
)

func listMember(key schema.Attr) *schema.Type {
	return schema.Complex(seq(el("display-name?", listDisplayName), schema.Other.Many()), key, schema.OtherAttr).In(NSResourceLists)
}

func resourceListsModel() schema.Namespace {
	list := schema.Recursive(func(list *schema.Type) *schema.Type {
		member := choice(el("list", list), el("entry", listEntry), el("external", listExternal),
			el("entry-ref", listMember(schema.Required("ref", schema.URI))))
		return schema.Complex(seq(el("display-name?", listDisplayName), member.Many(), schema.Other.Many()),
			schema.Optional("name", schema.String), schema.OtherAttr)
	})
	return ResourceLists.namespace(schema.Complex(el("list*", list)))
}

// policyModel is the rule set of RFC 4745 section 13.
func policyModel() schema.Namespace {
	domain := schema.Optional("domain", schema.String)
	except := schema.Empty(domain, schema.Optional("id", schema.URI))
	identity := choice(
		el("one", schema.Complex(schema.Other.Opt(), schema.Required("id", schema.URI))),
		el("many", schema.Complex(choice(el("except", except), schema.Other).Many(), domain)),
		schema.Other)
	condition := choice(
		el("identity", schema.Complex(identity.Some())),
		el("sphere", schema.Empty(schema.Required("value", schema.String))),
		el("validity", schema.Complex(el("from until", schema.DateTime).Some())),
		schema.Other)
	rule := schema.Complex(seq(
		el("conditions?", schema.Complex(condition.Many())),
		el("actions? transformations?", schema.Complex(schema.Other.Many())),
	), schema.Required("id", schema.ID))
	return schema.Namespace{URI: NSCommonPolicy, Elements: []schema.Particle{el("ruleset", schema.Complex(el("rule*", rule)))}}
}
