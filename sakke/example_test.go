package sakke_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"log"

	"github.com/mcxcore/mcxcore/sakke"
)

func Example() {
	master := sakke.GenerateMasterKey()
	id := []byte("2026-03\x00tel:+447700900123\x00")

	// The sender knows only the public key and the identifier.
	secret := make([]byte, sakke.SecretSize)
	rand.Read(secret)
	data, err := master.PublicKey().Encapsulate(id, secret)
	if err != nil {
		log.Fatal(err)
	}

	// The receiver can get their key before or after.
	key, err := master.Issue(id)
	if err != nil {
		log.Fatal(err)
	}
	received, err := key.Decapsulate(data)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(data), bytes.Equal(received, secret))
	// Output: 273 true
}
