package mcdoc

import (
	"slices"

	"github.com/mcxcore/mcxcore/internal/xml/schema"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// A Usage is a kind of document that the CMS serves.
type Usage struct {
	Kind
	Clause string // where a standard gives its validation constraints
	model  schema.Namespace
}

// CMSUsages is the one table of the CMS's documents. A row is all that a new one
// needs: the CMS then validates it, lets administrators write it and the owner
// of its directory read it, and the tools know its media type.
var CMSUsages = []Usage{
	{UEInitConfig, "TS 24.484 7.2.2.6", ueInitModel()},
	{MCPTTUEConfig, "TS 24.484 8.2.2.6", mcpttUEModel()},
	{MCPTTUserProfile, "TS 24.484 8.3.2.6", mcpttProfileModel()},
	{MCPTTServiceConfig, "TS 24.484 8.4.2.6", mcpttServiceModel()},
	{MCVideoUEConfig, "TS 24.484 9.2.2.6", mcvideoUEModel()},
	{MCVideoUserProfile, "TS 24.484 9.3.2.6", mcvideoProfileModel()},
	{MCVideoServiceConfig, "TS 24.484 9.4.2.6", mcvideoServiceModel()},
	{MCDataUEConfig, "TS 24.484 10.2.2.6", mcdataUEModel()},
	{MCDataUserProfile, "TS 24.484 10.3.2.6", mcdataProfileModel()},
	{MCDataServiceConfig, "TS 24.484 10.4.2.6", mcdataServiceModel()},
	{LocationConfig, "TS 24.484 7.4", locationModel()},
	{ResourceLists, "RFC 4826 3.4.5", schema.ResourceLists()},
}

// CMSKinds lists the kinds in CMSUsages.
var CMSKinds = column(func(u Usage) Kind { return u.Kind })

// Schema holds every content model. They form one set because documents carry
// each other's elements under their wildcards.
var Schema = schema.NewSet(slices.Concat(
	column(func(u Usage) schema.Namespace { return u.model }), groupModels(), []schema.Namespace{policyModel()},
)...)

func column[T any](of func(Usage) T) []T {
	values := make([]T, len(CMSUsages))
	for i, u := range CMSUsages {
		values[i] = of(u)
	}
	return values
}

// CMSKind finds the CMS document with the given AUID.
func CMSKind(auid string) (Kind, bool) {
	i := slices.IndexFunc(CMSKinds, func(k Kind) bool { return k.AUID == auid })
	if i < 0 {
		return Kind{}, false
	}
	return CMSKinds[i], true
}

// Validate checks that doc is a valid document of kind k. The error is a
// *schema.Problem; findings are likely mistakes that the schema lets pass.
func (k Kind) Validate(doc *xmldoc.Document) (findings []schema.Problem, err error) {
	root := doc.Root()
	if !root.Is(k.Namespace, k.Root) {
		return nil, schema.Problemf(root, "of the namespace %s is not the root of this document; expected <%s> of %s",
			schema.Quote(root.Space()), k.Root, k.Namespace)
	}
	return Schema.Validate(doc)
}
