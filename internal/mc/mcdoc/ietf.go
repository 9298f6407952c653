package mcdoc

import "github.com/mcxcore/mcxcore/internal/xml/schema"

// The members of a resource list, which group documents use too.
var listDisplayName, listEntry, listExternal = schema.ListDisplayName, schema.ListEntry, schema.ListExternal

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
