package dialect

// These know only the presets. Table has what replaces them.

// Check refuses a name that is no preset.
func (n Name) Check() error { return Table(nil).Check(n) }

// RefusesFindings reports whether a deviation is refused instead of noted.
func (n Name) RefusesFindings() bool { return n.Preset().Strict }

// Login returns the switches of the IdMS.
func (n Name) Login() Login { return n.Preset().Login }

// Keys returns the switches of the KMS.
func (n Name) Keys() Keys { return n.Preset().Keys }

// Documents returns the switches of the CMS and the GMS.
func (n Name) Documents() Documents { return n.Preset().Documents }
