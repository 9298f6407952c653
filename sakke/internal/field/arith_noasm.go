//go:build !amd64 || purego

package field

func add(z, x, y *Element) { addGeneric(z, x, y) }
func sub(z, x, y *Element) { subGeneric(z, x, y) }
func mul(z, x, y *Element) { mulGeneric(z, x, y) }

func lookup(z *Element, table []Element, index int32) { lookupGeneric(z, table, index) }
