package mcdoc

import (
	"github.com/mcxcore/mcxcore/internal/xml/schema"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// Schema holds every content model. They form one set because documents carry
// each other's elements under their wildcards.
var Schema = schema.NewSet(append(append(ueConfigModels(), groupModels()...),
	resourceListsModel(), policyModel(), ueInitModel(), locationModel(),
	mcpttProfileModel(), mcvideoProfileModel(), mcdataProfileModel(),
	mcpttServiceModel(), mcvideoServiceModel(), mcdataServiceModel(),
)...)

// Validate checks that doc is a valid document of kind k. The error is a
// *schema.Problem; findings are likely mistakes that the schema lets pass.
func (k Kind) Validate(doc *xmldoc.Document) (findings []schema.Problem, err error) {
	if root := doc.Root(); !root.Is(k.Namespace, k.Root) {
		return nil, schema.Problemf(root, "of the namespace %s is not the root of this document; expected <%s> of %s",
			schema.Quote(root.Space()), k.Root, k.Namespace)
	}
	return Schema.Validate(doc)
}
