package dialect

// Check refuses a name that is no preset.
func (n Name) Check() error { return Table(nil).Check(n) }
