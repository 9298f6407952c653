package mikey

import (
	"bytes"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

func TestEncapsulationIsSentAgainUnderANewTimestamp(t *testing.T) {
	key, uris := GenerateKey(GMK), []string{bob, carol}
	made := must.Get(Encapsulate(key, home().Domain, home().PeriodAt(noon), uris...))
	for i, uri := range uris {
		for _, at := range []time.Time{noon, noon.Add(time.Hour)} {
			opts := BuildOptions{Time: at, Parameters: &KeyParameters{Text: "fire"}, Encapsulation: made[i]}
			data := must.Get(Build(key, aliceKeys(), Party{URI: uri}, opts))
			o := open(t, data, home().keys(uri, noon), Party{URI: alice})
			checkKey(t, o.Key, key)
			outcome{opts.Parameters, nil}.check(t, o)
			// OpenMCX requires the key parameters to carry the message's time.
			m := must.Get(Parse(data))
			if !m.Time.Equal(at) || !bytes.HasPrefix(m.parameters[1:], appendTime(nil, at)) {
				t.Errorf("built at %s: timestamp %s, key parameters %x", at, m.Time, m.parameters)
			}
		}
	}
}

func TestEncapsulationOfOtherInputsIsRefused(t *testing.T) {
	key, period := GenerateKey(GMK), home().PeriodAt(noon)
	rekeyed := *home().Domain
	rekeyed.PubEncKey = newKMS("kms.other.example", DefaultKeyPeriod, "").PubEncKey
	for name, made := range map[string][]*Encapsulation{
		"key":        must.Get(Encapsulate(GenerateKey(GMK), home().Domain, period, bob)),
		"recipient":  must.Get(Encapsulate(key, home().Domain, period, carol)),
		"period":     must.Get(Encapsulate(key, home().Domain, period+1, bob)),
		"master key": must.Get(Encapsulate(key, &rekeyed, period, bob)),
		"zero value": {{}},
	} {
		_, err := Build(key, aliceKeys(), Party{URI: bob}, BuildOptions{Time: noon, Encapsulation: made[0]})
		checkError(t, name, err, "made for another")
	}
	checkError(t, "no domain", must.Err(Encapsulate(key, nil, period, bob)), "no domain")
	checkError(t, "empty URI", must.Err(Encapsulate(key, home().Domain, period, bob, "")), "recipient URI")
}
