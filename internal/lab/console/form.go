package console

import (
	"encoding/json"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// An edited form carries what it showed at first, so that saving it sends only
// what the administrator changed. Another's change to the same user or group
// then survives, as does a setting that the form cannot show exactly.
type edited[F any] struct{ Was, Now F }

func unedited[F any](form F) edited[F] { return edited[F]{form, form} }

// Original is the value of the hidden field "was".
func (e edited[F]) Original() (string, error) {
	text, err := json.Marshal(e.Was)
	return string(text), err
}

func readEdited[F any](v *visit, now F) (edited[F], error) {
	e := edited[F]{Now: now}
	if err := json.Unmarshal([]byte(v.field("was")), &e.Was); err != nil {
		return e, badInput("this form is incomplete; open the page again")
	}
	return e, nil
}

// ifChanged returns nil for a value that is as it was.
func ifChanged[T comparable](was, now T) *T {
	if was == now {
		return nil
	}
	return &now
}

// changedList returns nil for a list that is as it was, and never otherwise.
func changedList[S ~string](was, now []string) []S {
	if slices.Equal(was, now) {
		return nil
	}
	return convert[S](now)
}

func convert[To, From ~string](list []From) []To {
	converted := make([]To, len(list))
	for i, item := range list {
		converted[i] = To(item)
	}
	return converted
}

func changedRights(was, now []string) map[string]bool {
	rights := map[string]bool{}
	for _, name := range slices.Concat(was, now) {
		granted := slices.Contains(now, name)
		if granted != slices.Contains(was, name) {
			rights[name] = granted
		}
	}
	return rights
}

// grantedRights returns the names of the rights that hold, given those that
// differ from their defaults.
func grantedRights(known []roster.Right, stated map[string]bool) []string {
	var names []string
	for _, r := range known {
		granted, ok := stated[r.Name]
		if granted || !ok && r.Default {
			names = append(names, r.Name)
		}
	}
	return names
}

// A choice is one checkbox of several.
type choice struct {
	Value, Label string
	Checked      bool
	Unusual      bool // not as by default
}

// serviceNames returns all three for nil, as a roster does.
func serviceNames(services []roster.Service) []string {
	if services == nil {
		services = mcdoc.Services
	}
	return convert[string](services)
}

func serviceChoices(chosen []string) []choice {
	var choices []choice
	for _, name := range serviceNames(nil) {
		choices = append(choices, choice{Value: name, Label: label(name), Checked: slices.Contains(chosen, name)})
	}
	return choices
}

// A rightSet is the rights that apply to the same services.
type rightSet struct {
	Title   string
	Rights  []choice
	Granted int
}

func rightSets(known []roster.Right, granted []string) []rightSet {
	var sets []rightSet
	for _, r := range known {
		title := labelAll(convert[string](r.Services))
		i := slices.IndexFunc(sets, func(s rightSet) bool { return s.Title == title })
		if i < 0 {
			i = len(sets)
			sets = append(sets, rightSet{Title: title})
		}
		has := slices.Contains(granted, r.Name)
		sets[i].Rights = append(sets[i].Rights, choice{r.Name, r.Name, has, has != r.Default})
		if has {
			sets[i].Granted++
		}
	}
	return sets
}

// value returns what p points to, or the zero value.
func value[T any](p *T) (v T) {
	if p != nil {
		v = *p
	}
	return v
}
