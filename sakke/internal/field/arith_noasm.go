//go:build !amd64 || purego

package field

// Best returns the fastest back end that this processor and build have.
func Best() Backend { return Portable }

func add(z, x, y *Element)      { addGeneric(z, x, y) }
func sub(z, x, y *Element)      { subGeneric(z, x, y) }
func mul(z, x, y *Element)      { mulGeneric(z, x, y) }
func mulAll(products []Product) { mulEach(products) }

func lookup(z *Element, table []Element, index int32) { lookupGeneric(z, table, index) }

func vectorFill(z *Vector, x *Element)        { fillLanes(z, x) }
func vectorElements(x *Vector) [Lanes]Element { return [Lanes]Element(x.words[:]) }
func vectorAdd(z, x, y *Vector)               { addLanes(z, x, y) }
func vectorSub(z, x, y *Vector)               { subLanes(z, x, y) }
func vectorMul(z, x, y *Vector)               { mulLanes(z, x, y) }
func vectorSwap(x, y *Vector, lanes uint32)   { swapLanes(x, y, lanes) }
func arrangeBlock([]Element)                  {}

func vectorLookup(z *Vector, table []Element, indexes *[Lanes]uint64) { lookupLanes(z, table, indexes) }
