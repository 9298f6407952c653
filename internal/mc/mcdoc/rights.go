package mcdoc

import "strings"

// Right is a boolean in the actions of a user profile's rule, in the profile's
// own namespace. An absent right is false (TS 24.484 clause 8.3.2.7).
type Right struct {
	Name     string
	InAnyExt bool // added after the first release, so it sits in actions/anyExt
}

// Rights of the first release.
const (
	everyServiceRights = `allow-presence-status allow-request-presence
		allow-enable-disable-user allow-enable-disable-UE
		allow-create-group-broadcast-group allow-create-user-broadcast-group
		allow-activate-emergency-alert allow-cancel-emergency-alert
		allow-request-affiliated-groups allow-request-to-affiliate-other-users
		allow-recommend-to-affiliate-other-users allow-regroup `

	callRights = `allow-private-call allow-private-call-to-any-user allow-private-call-participation
		allow-private-call-media-protection allow-query-availability-for-private-calls
		allow-manual-commencement allow-automatic-commencement allow-force-auto-answer
		allow-failure-restriction allow-revoke-transmit
		allow-emergency-group-call allow-cancel-group-emergency
		allow-emergency-private-call allow-cancel-private-emergency-call
		allow-imminent-peril-call allow-cancel-imminent-peril allow-imminent-peril-change
		allow-offnetwork allow-manual-off-network-switch allow-off-network-group-call-change-to-emergency `

	mcpttRights = `allow-create-delete-user-alias allow-private-call-floor-control-protection
		allow-override-of-transmission allow-listen-both-overriding-and-overridden allow-transmit-during-override`

	mcdataRights = `allow-create-delete-user-alias allow-transmit-data allow-cancel-emergency-alert-any-user
		allow-off-network allow-off-network-manual-switch`
)

// Rights of later releases.
const (
	everyServiceLaterRights = `allow-query-functional-alias-other-user allow-takeover-functional-alias-other-user
		allow-functional-alias-binding-with-group
		allow-activate-adhoc-group-emergency-alert allow-cancel-adhoc-group-emergency-alert
		allow-to-recv-adhoc-group-emergency-alert-participants-info `

	callLaterRights = `allow-to-receive-private-call-from-any-user
		allow-adhoc-group-call allow-adhoc-group-call-participation
		allow-emergency-adhoc-group-call allow-imminent-peril-adhoc-group-call
		allow-to-setup-adhoc-group-call-using-emergency-alert-adhoc-group
		allow-to-recv-adhoc-group-call-participants-info allow-to-modify-adhoc-group-call-participants-info `

	mcpttLaterRights = `allow-request-private-call-call-back allow-cancel-private-call-call-back
		allow-request-remote-initiated-ambient-listening allow-request-locally-initiated-ambient-listening
		allow-request-first-to-answer-call allow-request-remote-init-private-call allow-request-remote-init-group-call
		allow-location-info-when-talking allow-to-receive-non-acknowledged-users-information
		allow-call-transfer allow-call-transfer-to-any-user allow-trigger-remote-floor-request
		allow-call-forwarding allow-call-forward-manual-input call-forwarding-on forward-to-functional-alias`

	mcvideoLaterRights = `allow-request-remote-initiated-ambient-viewing allow-request-locally-initiated-ambient-viewing`

	mcdataLaterRights = `allow-one-to-one-communication-from-any-user
		allow-store-comms-in-msgstore allow-store-private-comms-in-msgstore
		allow-emergency-group-call allow-imminent-peril-call allow-cancel-imminent-peril
		allow-emergency-private-call allow-cancel-private-emergency-call
		allow-adhoc-group-data-comn allow-adhoc-group-data-comn-participation
		allow-emergency-adhoc-group-data-comn allow-imminent-peril-adhoc-group-data-comn
		allow-to-setup-data-comn-using-emergency-alert-adhoc-group
		allow-to-recv-adhoc-group-data-comn-participants-info allow-to-modify-adhoc-group-data-comn-participants-info`
)

// Rights lists every right of the service's user profile, those that sit
// directly in the actions first.
func (s Service) Rights() []Right {
	first := everyServiceRights + pick(s, callRights+mcpttRights, callRights, mcdataRights)
	later := everyServiceLaterRights + pick(s, callLaterRights+mcpttLaterRights, callLaterRights+mcvideoLaterRights, mcdataLaterRights)
	var rights []Right
	for name := range strings.FieldsSeq(first) {
		rights = append(rights, Right{Name: name})
	}
	for name := range strings.FieldsSeq(later) {
		rights = append(rights, Right{Name: name, InAnyExt: true})
	}
	return rights
}
