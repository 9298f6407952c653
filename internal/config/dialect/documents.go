package dialect

// Documents holds the switches of the CMS and the GMS.
type Documents struct {
	// AlwaysSendDocument answers a GET with 200 even if its If-None-Match
	// matches. After a 304, MCOP does not hand the profile to the application.
	AlwaysSendDocument bool
}

// Documents returns what the dialect changes at the CMS and the GMS.
func (n Name) Documents() Documents {
	return Documents{AlwaysSendDocument: n == MCOP}
}
