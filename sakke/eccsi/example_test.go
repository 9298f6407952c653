package eccsi_test

import (
	"fmt"

	"github.com/mcxcore/mcxcore/sakke/eccsi"
)

func Example() {
	master := eccsi.GenerateMasterKey()
	message := []byte("go ahead")
	signature := master.Issue([]byte("alice")).Sign(message)

	public := master.PublicKey()
	fmt.Println(public.Verify([]byte("alice"), message, signature))
	fmt.Println(public.Verify([]byte("bob"), message, signature))
	// Output:
	// <nil>
	// eccsi: signature does not match this message, identifier and public key
}
