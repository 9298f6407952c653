package mcsip

import (
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// SettingsType is the media type of a client's service settings (RFC 4354).
const SettingsType = "application/poc-settings+xml"

// Settings are those of one client (TS 24.379 7.4.1).
type Settings struct {
	AnswerMode   string `json:"answer_mode,omitempty"`   // automatic, manual or empty
	ProfileIndex *int   `json:"profile_index,omitempty"` // nil: the pre-selected profile
}

// ClientSettings are Settings with the ID of their client.
type ClientSettings struct {
	ClientID string
	Settings
}

// SettingsPart returns a document with an entity for each client.
func SettingsPart(clients ...ClientSettings) Part {
	doc, root := newDocument("poc-settings", "urn:oma:params:xml:ns:poc:poc-settings")
	root.CreateAttr("xmlns:mcs", "urn:3gpp:mcsSettings:1.0")
	for _, c := range clients {
		entity := root.CreateElement("entity")
		entity.CreateAttr("id", c.ClientID)
		if c.AnswerMode != "" {
			entity.CreateElement("am-settings").CreateElement("answer-mode").SetText(c.AnswerMode)
		}
		if c.ProfileIndex != nil {
			entity.CreateElement("mcs:selected-user-profile-index").CreateElement("mcs:user-profile-index").SetText(strconv.Itoa(*c.ProfileIndex))
		}
	}
	return Part{Type: SettingsType, Body: marshal(doc)}
}

// ReadSettings reads the first entity. It goes by local names, since MCOP puts
// the profile index in the wrong namespace. Its errors are of type *notify.Error.
func ReadSettings(note NoteFunc, part Part) (Settings, error) {
	const rule = "TS 24.379 7.4.1"
	root, err := readRoot(note, part, "poc-settings")
	if err != nil {
		return Settings{}, err
	}
	var s Settings
	mode := root.Find(xmldoc.Any, "answer-mode").Value()
	if mode == "automatic" || mode == "manual" {
		s.AnswerMode = strings.Clone(mode)
	} else if mode != "" {
		note(rule, "answer-mode is neither automatic nor manual")
	}
	text := root.Find(xmldoc.Any, "user-profile-index").Value()
	if index, err := strconv.Atoi(text); err == nil {
		s.ProfileIndex = &index
	} else if text != "" {
		note(rule, "user-profile-index is not a number")
	}
	return s, nil
}
