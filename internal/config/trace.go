package config

import "slices"

// The values of Trace.Record.
const (
	RecordInLab  = "lab"
	RecordAlways = "always"
	RecordNever  = "never"
)

// Trace sets what each service keeps for mcx trace and the console.
type Trace struct {
	Record       string `yaml:"record" help:"When exchanges are recorded: lab (only under mcx lab), always or never."`
	BufferBytes  int    `yaml:"buffer_bytes" help:"Memory for one service's exchanges. The oldest make way."`
	MessageBytes int    `yaml:"message_bytes" help:"How much of one body is kept."`
}

func defaultTrace() Trace {
	return Trace{Record: RecordInLab, BufferBytes: 8 << 20, MessageBytes: 32 << 10}
}

func (t Trace) check(p *problems) {
	p.require(slices.Contains([]string{RecordInLab, RecordAlways, RecordNever}, t.Record),
		"trace.record", "%q is not lab, always or never", t.Record)
	p.require(t.MessageBytes >= 1024, "trace.message_bytes", "must be at least 1024")
	p.require(t.BufferBytes/8 >= t.MessageBytes, "trace.buffer_bytes", "must be at least 8 times trace.message_bytes")
}
