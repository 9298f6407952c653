package mcdoc

import (
	"slices"

	"github.com/mcxcore/mcxcore/internal/xml/schema"
)

// What the user profiles of the three services share.
var (
	profileEntry = entry.With(schema.Optional("entry-info",
		schema.Enum("UseCurrentlySelectedGroup", "DedicatedGroup", "UsePreConfigured", "LocallyDetermined")))
	profileList       = entryList(profileEntry)
	profileAlert      = open(el("entry", profileEntry))
	profileInitiation = oneOf(el("entry", profileEntry))
	profileProSeUser  = open(el("DiscoveryGroupID? User-Info-ID", schema.Hex)).With(indexed)
	profileCallList   = profileSection(el("PrivateCallURI", profileEntry), el("PrivateCallProSeUser", profileProSeUser))
	profileKMS        = open(el("PrivateCallKMSURI", profileEntry))
)

func profileSection(parts ...schema.Particle) *schema.Type { return unordered(parts...).With(indexed) }

// profileModel completes a service's profile from what sets it apart: its three
// sections and the elements it allows in an anyExt.
func profileModel(s Service, common, onNetwork, offNetwork schema.Particle, extensions ...schema.Particle) schema.Namespace {
	root := unordered(
		el("Name ProfileName", schema.Token.With(schema.Lang)), el("Status", schema.Bool),
		el("Pre-selected-indication", schema.Empty()),
		el("Common", profileSection(common,
			el("UserAlias", unordered(el("alias-entry", schema.Token.With(indexed, schema.Lang)))),
			el(s.Title()+"UserID", profileEntry), el("MissionCriticalOrganization ParticipantType", schema.String))),
		el("OnNetwork", profileSection(onNetwork,
			el("MaxAffiliationsN2", schema.NonNegative), el("ImplicitAffiliations", profileList))),
		el("OffNetwork", profileSection(offNetwork)),
	).With(schema.Required("XUI-URI", schema.URI), schema.Required("user-profile-index", schema.Byte))
	for _, right := range s.Rights() {
		extensions = append(extensions, el(right.Name, schema.Bool))
	}
	return s.UserProfile().namespace(root, slices.Concat(extensions, profileExtensions(s))...)
}

// profileExtensions are the additions of later releases that every service has.
func profileExtensions(s Service) []schema.Particle {
	area := oneOf(el("PolygonArea", polygonArea), el("EllipsoidArcArea", ellipsoidArc))
	movement := open(el("EnterSpecificArea* ExitSpecificArea*", area))
	return []schema.Particle{
		el("anyExt", anyExt),
		el("LocationUserProfileURI", schema.URI),
		el("FunctionalAliasList", profileList),
		el("LocationCriteriaForActivation LocationCriteriaForDeactivation", movement),
		el("RulesForAffiliation RulesForDeaffiliation", profileSection(
			el("ListOfLocationCriteria", movement), el("ListOfActiveFunctionalAliasCriteria", profileList))),
		el("Speed", open(el("MinimumSpeed MaximumSpeed", schema.Short))),
		el("Heading", open(el("MinimumHeading MaximumHeading", schema.Short))),
		el(`manual-deactivation-not-allowed-if-location-criteria-met
			manual-deaffiliation-not-allowed-if-affiliation-rules-are-met`, schema.Bool),
		el("user-max-simultaneous-authorizations MaxSimultaneousEmergencyGroupCalls", schema.Positive),
		el("MigratablePartner"+s.Title()+"SystemInfo", extensible(
			el("Partner"+s.Title()+"SystemId", schema.URI), schema.Ref(UEInitConfig.Namespace, UEInitConfig.Root))),
	}
}

// profileEmergencyTargets are the group and the user that an emergency call goes to.
func profileEmergencyTargets(s Service, proSeUser *schema.Type) []schema.Particle {
	return []schema.Particle{
		el(s.Title()+"GroupInitiation", profileInitiation),
		el(s.Title()+"PrivateRecipient", open(el("entry", profileEntry), el("ProSeUserID-entry", proSeUser))),
	}
}

func profileGroupCall(s Service, emergency, priority *schema.Type) *schema.Type {
	return unordered(
		el("MaxSimultaneousCallsN6", schema.Positive), el("Priority", priority),
		el("EmergencyCall", emergency), el("EmergencyAlert", profileAlert),
		el("ImminentPerilCall", open(el(s.Title()+"GroupInitiation", profileInitiation))))
}

// profileCalls is the Common section of MCPTT and MCVideo.
func profileCalls(s Service, callList, priority *schema.Type) schema.Particle {
	emergency := oneOf(profileEmergencyTargets(s, profileProSeUser)...)
	return choice(
		el("PrivateCall", open(el("PrivateCallList", callList), el("EmergencyCall?", emergency))),
		el(s.Title()+"-group-call", profileGroupCall(s, emergency, priority)))
}

// profileCallExtensions are the additions that MCPTT and MCVideo share.
var profileCallExtensions = []schema.Particle{
	el("IncomingPrivateCallList", profileCallList),
	el("ListOfAllowedFAsToCall ListOfAllowedFAsToBeCalledFrom", profileList),
}

// mcpttProfileModel is TS 24.484 clause 8.3.2.3.
func mcpttProfileModel() schema.Namespace {
	groups := el("MCPTTGroupInfo", profileList)
	return profileModel(MCPTT,
		profileCalls(MCPTT, profileCallList, schema.Short),
		choice(groups, el("MaxSimultaneousTransmissionsN7", schema.NonNegative), el("PrivateEmergencyAlert", profileAlert)),
		choice(groups, el("User-Info-ID", schema.Hex)),
		slices.Concat(profileCallExtensions, []schema.Particle{
			el("AllowedMCPTTIdsForCallTransfer AllowedFunctionalAliasesForCallTransfer RemoteGroupSelectionURIList", profileList),
			el("call-forwarding-no-answer-timeout", schema.Duration), el("call-forwarding-target", schema.URI),
			el("call-forwarding-condition authorized-functional-alias-categories", schema.String),
			el("GroupServerInfo", open(el("GMS-Serv-Id IDMS-token-endpoint GroupKMSURI", profileEntry))),
			el("PrivateCallKMSURI", profileKMS), el("RelativePresentationPriority", priority),
		})...)
}

// mcvideoProfileModel is TS 24.484 clause 9.3.2.3.
func mcvideoProfileModel() schema.Namespace {
	kms := el("PrivateCallKMSURI", profileKMS)
	callList := open(
		el("PrivateCallOnNetwork*", open(el("PrivateCallURI", profileEntry), kms)),
		el("PrivateCallOffNetwork*", open(el("PrivateCallProSeUser", profileProSeUser), kms)),
	).With(indexed)
	groups := el("MCVideoGroupInfo", open(
		el("MCVideo-Group-ID GMS-Serv-Id? IdMS-Token-Endpoint?", profileEntry),
		el("RelativePresentationPriority?", priority), el("GroupKMSURI?", profileEntry)))
	return profileModel(MCVideo,
		profileCalls(MCVideo, callList, priority),
		choice(groups, el("MaxSimultaneousVideoStreams", schema.Positive),
			el("PrivateEmergencyAlert", profileAlert), el("RemoteGroupSelectionURIList", profileList)),
		groups,
		slices.Clone(profileCallExtensions)...)
}

// mcdataProfileModel is TS 24.484 clause 10.3.2.3.
func mcdataProfileModel() schema.Namespace {
	proSeUser := open(el("DiscoveryGroupID? ApplicationLayerGroupID? User-Info-ID", schema.Hex)).With(indexed)
	emergency := open(profileEmergencyTargets(MCData, proSeUser)...)
	peer := el("MCData-ID MCData-ID-KMSURI", profileEntry)
	oneToOne := open(el("One-to-One-CommunicationListEntry*", profileSection(peer, el("ProSeUserID-entry", proSeUser))))
	groups := el("MCDataGroupInfo", open(
		el("MCData-Group-ID GMS-App-Serv-Id IdMS-Token-Endpoint GroupKMSURI", profileEntry),
		el("RelativePresentationPriority", schema.NonNegative)))
	common := choice(
		el("MCDataUserID-KMSURI", profileEntry), el("GroupEmergencyAlert", profileAlert),
		el("One-to-One-Communication", oneToOne),
		el("FileDistribution", open(el("FD-Cancel-List-Entry*", profileSection(peer)))),
		el("TxRxControl", open(el("MaxData1To1", schema.Positive), el("MaxTime1To1", schema.Duration), el("TxReleaseList", profileList))))
	onNetwork := choice(groups,
		el("PresenceStatus RemoteGroupChange", profileList), el("One-To-One-EmergencyAlert", profileAlert),
		el("ConversationManagement", open(
			el("MCDataGroupHangTime+", open(el("MCData-Group-ID", profileEntry), el("Hang-Time", schema.Duration))),
			el("DeliveredDisposition ReadDisposition", profileList))))
	return profileModel(MCData, common, onNetwork, choice(groups, el("User-Info-ID", schema.Hex)),
		el("MCDataContentServerURI", schema.URI), el("MessageStoreHostname", schema.String),
		el("allow-store-group-comm-in-msgstore", schema.Bool),
		el("IncomingOne-to-OneCommunicationList", oneToOne),
		el("EmergencyCall", emergency), el("MCData-group-call", profileGroupCall(MCData, emergency, schema.Short)),
		el("IPInformation", open(el("IPInformationListEntry+", oneOf(el("IPv4Address IPv6Address", schema.Token), el("FQDN", schema.URI))))))
}
