package store

import (
	"fmt"
	"strconv"
)

// Format is the version of the keys and records that this build reads and
// writes. Raise it, and migrate in checkFormat, when an older build could
// misread what a newer one stores.
const Format = 1

// formatKey sorts before every key of the services.
const formatKey = "!format"

// checkFormat stamps a new store and refuses one of a later release.
func checkFormat(tx Tx) error {
	stamp := tx.Get(formatKey)
	if stamp == nil {
		tx.Put(formatKey, []byte(strconv.Itoa(Format)))
		return nil
	}
	found, err := strconv.Atoi(string(stamp))
	if err != nil {
		return fmt.Errorf("its format stamp %q is not a number, so this is no mcxcore store", stamp)
	}
	return CheckFormat(found)
}

// CheckFormat refuses data of a format that this build does not read.
func CheckFormat(found int) error {
	if found > Format {
		return fmt.Errorf("it has format %d and this build reads up to format %d; use a newer mcxcore", found, Format)
	}
	return nil
}

// FirstKey is the after with which a Scan leaves out the store's own records.
const FirstKey = formatKey
