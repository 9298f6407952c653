# The users, groups and peers of this lab. Edit the file, then run
#
#   mcx apply --dry-run roster.yaml    to see what would change
#   mcx apply roster.yaml              to change it
#
# What the file does not mention stays as it is, unless you add --prune.
# docs/roster.md lists every key and right.

users:
  # A user's ID is sip:LOGIN@$DOMAIN for MCPTT, MCVideo and MCData alike.
  # By default a user may make group, private, emergency and imminent peril
  # calls, raise alerts, and cancel them.
  - login: alice
    password: $PASSWORD
    name: Alice Example
    emergency_group: sip:fire@$DOMAIN # DedicatedGroup; others use the selected group
    contacts: [bob, carol] # the private call list
    # Her handset registers by Digest. Users without sip register unchallenged.
    sip: {impu: "sip:alice@ims.$DOMAIN", impi: alice@ims.$DOMAIN, password: $PASSWORD}
    implicit_groups: [sip:fire@$DOMAIN] # affiliated as soon as she is authorised
    aliases: [sip:dispatcher@$DOMAIN] # functional aliases that she may activate
    rights:
      allow-request-to-affiliate-other-users: true
      allow-recommend-to-affiliate-other-users: true
      allow-request-remote-initiated-ambient-listening: true
      allow-request-locally-initiated-ambient-listening: true
      allow-request-remote-initiated-ambient-viewing: true
      allow-force-auto-answer: true
      allow-create-group-broadcast-group: true
      allow-create-user-broadcast-group: true
      allow-regroup: true

  - login: bob
    password: $PASSWORD
    name: Bob Example
    contacts: [alice, carol]
    # His handset registers by AKA, with the keys of a test SIM.
    sip: {impu: "sip:bob@ims.$DOMAIN", impi: bob@ims.$DOMAIN, k: "$SIMKEY", opc: "$SIMKEY"}
    rights:
      allow-request-remote-initiated-ambient-listening: true

  - login: carol
    password: $PASSWORD
    name: Carol Example
    contacts: [alice, bob]
    # Signs her KMS requests, and wraps her keys. Unsigned requests work too.
    transport_key: {id: 1, key: "$KEY", policy: optional}

  # Shares no group with the three above.
  - login: dave
    password: $PASSWORD
    name: Dave Example

  # Is in no group, and may raise no emergency: for tests of refusals.
  - login: erin
    password: $PASSWORD
    name: Erin Example
    rights:
      allow-emergency-group-call: false
      allow-emergency-private-call: false
      allow-imminent-peril-call: false
      allow-activate-emergency-alert: false

  - login: admin
    password: $PASSWORD
    name: Administrator
    admin: true # may sign in to the console

groups:
  # By default a group is pre-arranged, encrypted, and open to all three services.
  - id: sip:fire@$DOMAIN
    name: Fire
    priority: 100
    statuses: [Available, En route, On scene, Needs assistance] # MCData enhanced status
    members:
      - {user: alice, priority: 200, type: dispatcher}
      - {user: bob, priority: 100}
      - {user: carol, priority: 50}

  - id: sip:chat@$DOMAIN
    name: Chat
    kind: chat
    priority: 50
    members:
      - {user: alice, priority: 100}
      - {user: bob, priority: 100}
      - {user: carol, priority: 100}

  - id: sip:broadcast@$DOMAIN
    name: Broadcast
    kind: broadcast
    priority: 150
    members:
      - {user: alice, priority: 200}
      - {user: bob, priority: 10}
      - {user: carol, priority: 10}

  - id: sip:police@$DOMAIN
    name: Police
    members: [dave]

# An alias needs an entry here only to change these defaults.
aliases:
  - {id: "sip:dispatcher@$DOMAIN", max_activations: 1, takeover: true}

# MC servers may read all documents, and fetch tokens and keys of their own.
servers:
  - id: sip:mcptt@$DOMAIN
    client_id: mcptt-server
    secret: $SECRET
    transport_key: {id: 2, key: "$KEY", policy: optional}

  # A second GMS that gets its signing keys from this KMS. mcx probe plays it.
  - id: sip:other-gms@$DOMAIN
    client_id: other-gms
    secret: $SECRET
    identities: ["https://other-gms.$DOMAIN/xcap/org.3gpp.MCPTT-GKTP/"]
    transport_key: {id: 3, key: "$KEY", policy: optional}

# The OAuth clients that handsets log in through.
clients:
  - id: mcptt_client
    redirect_uris:
      - mcptt://organization_mcptt/cb
      - http://3gpp.mcptt/cb
      - http://127.0.0.1/cb
    dialect: plugtests # also takes a PKCE verifier of 16 characters
