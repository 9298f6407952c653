package probe

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"io"
)

type junitSuites struct {
	XMLName xml.Name   `xml:"testsuites"`
	Suite   junitSuite `xml:"testsuite"`
}

type junitSuite struct {
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Errors   int         `xml:"errors,attr"`
	Skipped  int         `xml:"skipped,attr"`
	Time     string      `xml:"time,attr"`
	Cases    []junitCase `xml:"testcase"`
	Output   string      `xml:"system-out,omitempty"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	Time    string        `xml:"time,attr"`
	Failure *junitOutcome `xml:"failure"`
	Skipped *junitOutcome `xml:"skipped"`
	Output  string        `xml:"system-out,omitempty"`
}

type junitOutcome struct {
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

// WriteJUnit writes the report in the XML that CI servers read. A failure
// carries the case's whole transcript. JUnit has no inconclusive verdict, so
// such a case counts as skipped.
func (r *Report) WriteJUnit(w io.Writer) error {
	suite := junitSuite{
		Name: cmp.Or(r.Title, "mcx probe"), Output: r.Notice,
		Tests: len(r.Cases), Failures: r.Failed, Skipped: r.Skipped + r.Inconclusive,
	}
	var total float64
	for _, result := range r.Cases {
		total += result.Millis
		suite.Cases = append(suite.Cases, result.junit())
	}
	suite.Time = seconds(total)
	data, err := xml.MarshalIndent(junitSuites{Suite: suite}, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(w, "%s%s\n", xml.Header, data)
	}
	return err
}

func (r Result) junit() junitCase {
	c := junitCase{Name: r.ID, Class: "mcxcore", Time: seconds(r.Millis)}
	if r.ETSI() {
		c.Class = "etsi"
	}
	switch r.Verdict {
	case Pass:
		c.Output = r.Detail
	case Fail:
		c.Failure = &junitOutcome{r.Step + ": " + r.Detail, r.transcript("")}
	case Skip:
		c.Skipped = &junitOutcome{Message: r.Detail}
	case Inconclusive:
		c.Skipped = &junitOutcome{Message: "inconclusive: " + r.Detail}
	}
	for _, advice := range r.Advice {
		c.Output += "\nadvice: " + advice
	}
	return c
}

func seconds(millis float64) string { return fmt.Sprintf("%.3f", millis/1000) }
