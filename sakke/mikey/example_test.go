package mikey_test

import (
	"fmt"
	"log"
	"time"

	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A group management server sends a group key to one member.
func Example() {
	// The KMS issues both their keys. In a real system they come from kmsapi.
	enc, auth, now := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey(), time.Now()
	domain := &mikey.Domain{
		KMSURI: "kms.example.org", KeyPeriod: mikey.DefaultKeyPeriod,
		PubEncKey: enc.PublicKey(), PubAuthKey: auth.PublicKey(),
	}
	gms, err := mikey.IssueKeySet(domain, enc, auth, "sip:gms@example.org", domain.PeriodAt(now))
	if err != nil {
		log.Fatal(err)
	}
	alice, err := mikey.IssueKeySet(domain, enc, auth, "sip:alice@example.org", domain.PeriodAt(now))
	if err != nil {
		log.Fatal(err)
	}

	// The sender needs nothing of Alice's but her URI.
	gmk := mikey.GenerateKey(mikey.GMK)
	data, err := mikey.Build(gmk, gms, mikey.Party{URI: "sip:alice@example.org"}, mikey.BuildOptions{
		Time:       now,
		Parameters: &mikey.KeyParameters{Groups: []string{"sip:fire@example.org"}},
	})
	if err != nil {
		log.Fatal(err)
	}

	// Alice takes a group key only from the GMS.
	message, err := mikey.Parse(data)
	if err != nil {
		log.Fatal(err)
	}
	opened, err := message.Open(alice, mikey.Party{URI: "sip:gms@example.org"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(opened.ID.Purpose(), opened.Parameters.Groups, opened.Secret == gmk.Secret)
	// Output: GMK [sip:fire@example.org] true
}

func ExampleDomain_UID() {
	domain := mikey.Domain{KMSURI: "kms.example.org", KeyPeriod: mikey.DefaultKeyPeriod}
	period := domain.PeriodAt(time.Date(2014, time.January, 26, 10, 7, 14, 0, time.UTC))
	fmt.Println(period, domain.UID("sip:user@example.org", period))
	// Output: 1388 3a81fb14c3b1d0fe43c9c577104d55a6d81788bfd2f09743c4557746a5a0353b
}

// Each talker in a group has their own media keys, which any member can derive.
func ExampleKey_SRTP() {
	const mcpttGroup = 4
	gmk := mikey.GenerateKey(mikey.GMK)
	masterKey, masterSalt := gmk.SRTP(mcpttGroup, gmk.UserKeyID("sip:bob@example.org"))
	fmt.Println(len(masterKey), len(masterSalt))
	// Output: 16 12
}
