openapi: 3.0.3
info:
  title: mcxcore admin API
  version: "1"
  description: |
    Each service offers its part of this API under `/admin/v1`; an operation's
    tags name the services that have it. Every call needs an access token with
    the scope `mcxcore:admin`, such as `mcx token --admin` prints. Documents are
    written over XCAP with the same token.

    A request with an unknown field is refused. Later releases may add fields
    to answers. Lists come in pages: pass a page's `next` as `after`.
servers:
  - {url: "https://127.0.0.1:8441/admin/v1", description: idms}
  - {url: "https://127.0.0.1:8442/admin/v1", description: kms}
  - {url: "https://127.0.0.1:8443/admin/v1", description: cms}
  - {url: "https://127.0.0.1:8444/admin/v1", description: gms}
  - {url: "https://127.0.0.1:8446/admin/v1", description: ims}
security: [{token: []}]

paths:
  /accounts:
    get:
      tags: [idms]
      operationId: listAccounts
      summary: List accounts in the order of their logins
      parameters:
        - {name: search, in: query, schema: {type: string}, allowEmptyValue: true, description: "Part of a login, name or service ID, in any case"}
        - {name: id, in: query, schema: {type: string}, allowEmptyValue: true, description: Only the account with exactly this service ID}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/AccountPage"}}}}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      tags: [idms]
      operationId: putAccounts
      summary: "Create or replace up to 1,000 accounts, all or none"
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/AccountBatch"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/PutResult"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /accounts/{login}:
    parameters: [{$ref: "#/components/parameters/login"}]
    get:
      tags: [idms]
      operationId: getAccount
      summary: Read an account
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Account"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /account-deletions:
    post:
      tags: [idms]
      operationId: deleteAccounts
      summary: Delete accounts and revoke their tokens
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/Logins"}}}
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Refusal"}
  /servers:
    get:
      tags: [idms]
      operationId: listServers
      summary: List the MC servers
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Server"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      tags: [idms]
      operationId: putServers
      summary: "Create or replace MC servers, all or none"
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/ServerBatch"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/PutResult"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /servers/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    delete:
      tags: [idms]
      operationId: deleteServer
      summary: Delete an MC server and revoke its tokens
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Refusal"}
  /clients:
    get:
      tags: [idms]
      operationId: listClients
      summary: List the OAuth clients
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/OAuthClient"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      tags: [idms]
      operationId: putClients
      summary: "Create or replace OAuth clients, all or none"
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/OAuthClientBatch"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/PutResult"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /clients/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    delete:
      tags: [idms]
      operationId: deleteClient
      summary: Delete an OAuth client
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Refusal"}
  /dialects:
    get:
      tags: [idms]
      operationId: listDialects
      summary: List the names of the dialects
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {type: string}}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /tokens:
    post:
      tags: [idms]
      operationId: mintToken
      summary: Issue an access token without a login
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/TokenRequest"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Token"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /revocations:
    post:
      tags: [idms]
      operationId: revoke
      summary: "Revoke the tokens of a user, a server or a session"
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/Revocation"}}}
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Refusal"}
  /signing-keys:
    get:
      tags: [idms]
      operationId: listSigningKeys
      summary: "List the published keys, the one that signs first"
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/SigningKey"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      tags: [idms]
      operationId: rotateSigningKey
      summary: Make a new signing key
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/KeyRotation"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/SigningKey"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /domain:
    get:
      tags: [kms]
      operationId: getDomain
      summary: Read the certificate and the current key period
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/KeyDomain"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /domain/rotate:
    post:
      tags: [kms]
      operationId: rotateMasterKey
      summary: Replace the master keys and revoke their certificate
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/Rotation"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/KeyDomain"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /certificates:
    get:
      tags: [kms]
      operationId: listCertificates
      summary: "List the root certificate, then the revoked and the imported"
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Certificate"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      tags: [kms]
      operationId: importCertificates
      summary: Import certificates of other domains
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/CertificateImport"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Certificate"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /certificates/{uri}:
    parameters: [{$ref: "#/components/parameters/uri"}]
    delete:
      tags: [kms]
      operationId: deleteCertificate
      summary: Remove an imported certificate
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Refusal"}
  /transport-keys:
    get:
      tags: [kms]
      operationId: listTransportKeys
      summary: List the identities that have a transport key
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/TransportKeyInfo"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /transport-keys/{uri}:
    parameters: [{$ref: "#/components/parameters/uri"}]
    put:
      tags: [kms]
      operationId: putTransportKeys
      summary: Set an identity's TrK and InK
      parameters:
        - {name: dry_run, in: query, schema: {type: boolean}, allowEmptyValue: true, description: Only say whether it would change anything}
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/TransportKeys"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/KeyChange"}}}}
        default: {$ref: "#/components/responses/Refusal"}
    delete:
      tags: [kms]
      operationId: deleteTransportKeys
      summary: Remove them
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/KeyChange"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /transport-keys/{uri}/renew:
    parameters: [{$ref: "#/components/parameters/uri"}]
    post:
      tags: [kms]
      operationId: renewTransportKeys
      summary: "Make the next TrK and InK, which the KMS then sends to the client"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/TransportKeys"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /transport-keys/{uri}/reveal:
    parameters: [{$ref: "#/components/parameters/uri"}]
    post:
      tags: [kms]
      operationId: revealTransportKeys
      summary: "Read the TrK and InK in use, which is audited"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/TransportKeys"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /audit:
    get:
      tags: [kms]
      operationId: listAudit
      summary: "Read the audit log, newest first"
      parameters:
        - {name: uri, in: query, schema: {type: string}, allowEmptyValue: true, description: Only the records about this identity}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/AuditPage"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /documents:
    get:
      tags: [cms, gms]
      operationId: listDocuments
      summary: List stored documents in the order of their paths
      parameters:
        - {name: under, in: query, schema: {type: string}, allowEmptyValue: true, description: An AUID or the path of a collection}
        - {name: bodies, in: query, schema: {type: boolean}, allowEmptyValue: true, description: Include the content; the page may then end early}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/DocumentPage"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /subscriptions:
    get:
      tags: [cms, gms]
      operationId: listSubscriptions
      summary: List the live subscriptions of the process that answers
      parameters:
        - {name: user, in: query, schema: {type: string}, allowEmptyValue: true, description: Only those of this service ID or server}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/SubscriptionPage"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /keyring/refresh:
    post:
      tags: [cms, gms, ims]
      operationId: refreshKeyring
      summary: Bring the service's own keys up to date with the KMS now
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Refusal"}
  /groups:
    get:
      tags: [gms]
      operationId: listGroups
      summary: List groups in the order of their IDs
      parameters:
        - {name: search, in: query, schema: {type: string}, allowEmptyValue: true, description: "Part of the ID or name, in any case"}
        - {name: member, in: query, schema: {type: string}, allowEmptyValue: true, description: Only the groups that list this service ID}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/GroupPage"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /groups/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [gms]
      operationId: getGroup
      summary: Sum up a group
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Group"}}}}
        default: {$ref: "#/components/responses/Refusal"}
    delete:
      tags: [gms]
      operationId: deleteGroup
      summary: "Delete a group, or tear down a temporary one; 409 for a constituent"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Group"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /groups/{id}/take-over:
    parameters: [{$ref: "#/components/parameters/id"}]
    post:
      tags: [gms]
      operationId: takeOverGroup
      summary: "Make a user's group the administrators', and give it a new key"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Group"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /groups/{id}/rekey:
    parameters: [{$ref: "#/components/parameters/id"}]
    post:
      tags: [gms]
      operationId: rekey
      summary: Give a group a new key
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/Rekey"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Group"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /partners:
    get:
      tags: [gms]
      operationId: listPartners
      summary: List the systems whose groups the GMS reaches
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Partner"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /sip-accounts:
    get:
      tags: [ims]
      operationId: listSIPAccounts
      summary: List SIP credentials without their secrets
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/SIPAccountInfo"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      tags: [ims]
      operationId: changeSIPAccounts
      summary: "Put and delete up to 1,000, all or none"
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/SIPAccountBatch"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/SIPAccountChanges"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /sip-accounts/{login}:
    parameters: [{$ref: "#/components/parameters/login"}]
    get:
      tags: [ims]
      operationId: getSIPAccount
      summary: Describe a user's SIP credentials
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/SIPAccountInfo"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /handsets:
    get:
      tags: [ims]
      operationId: listHandsets
      summary: "List who is registered, authorised and affiliated"
      parameters:
        - {name: search, in: query, schema: {type: string}, allowEmptyValue: true, description: "Part of an identity, group or address"}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/HandsetPage"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /handsets/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    delete:
      tags: [ims]
      operationId: deregister
      summary: End a registration
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Refusal"}
  /trace:
    get:
      tags: [idms, kms, cms, gms, ims]
      operationId: getTrace
      summary: Read the recorded exchanges; 409 if the trace is off
      parameters:
        - {name: after, in: query, schema: {type: integer}, allowEmptyValue: true, description: The seq of the last entry already seen}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/TracePage"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /faults/kinds:
    get:
      tags: [idms, kms, cms, gms, ims]
      operationId: listFaultKinds
      summary: "List the kinds of fault; 409 outside a lab, like all on faults and the clock"
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/FaultKind"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /faults:
    get:
      tags: [idms, kms, cms, gms, ims]
      operationId: listFaults
      summary: "List the faults that are set, spent ones included"
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Fault"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      tags: [idms, kms, cms, gms, ims]
      operationId: setFault
      summary: Make the lab misbehave for one user
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/FaultRequest"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Fault"}}}}
        default: {$ref: "#/components/responses/Refusal"}
    delete:
      tags: [idms, kms, cms, gms, ims]
      operationId: clearFaults
      summary: Clear faults and return them
      parameters:
        - {name: id, in: query, schema: {type: integer}, allowEmptyValue: true, description: Only this fault}
        - {name: user, in: query, schema: {type: string}, allowEmptyValue: true, description: Only this user's}
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Fault"}}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /faults/leases:
    post:
      tags: [idms, kms, cms, gms, ims]
      operationId: openLease
      summary: "Begin a lease on a user; the lab undoes its changes when it ends"
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/Lease"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Lease"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /faults/leases/{id}:
    delete:
      tags: [idms, kms, cms, gms, ims]
      operationId: closeLease
      summary: "Undo a lease's changes and end it"
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Refusal"}
  /faults/leases/{id}/hold:
    post:
      tags: [idms, kms, cms, gms, ims]
      operationId: holdLease
      summary: "Renew a lease for 15 s and answer after 1 s; a connection closed before that ends it"
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Refusal"}
  /faults/leases/{id}/documents:
    post:
      tags: [idms, kms, cms, gms, ims]
      operationId: putLeased
      summary: "Write a document until the lease's changes are undone"
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/LeasedDocument"}}}
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Refusal"}
  /faults/leases/{id}/undo:
    post:
      tags: [idms, kms, cms, gms, ims]
      operationId: undoLease
      summary: "Clear a lease's faults and restore its documents"
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Refusal"}
  /clock:
    get:
      tags: [idms, kms, cms, gms, ims]
      operationId: getClock
      summary: Read the lab's time
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Clock"}}}}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      tags: [idms, kms, cms, gms, ims]
      operationId: moveClock
      summary: Move the lab's time
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/ClockMove"}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Clock"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /backup:
    get:
      tags: [idms, kms, cms, gms, ims]
      operationId: getBackup
      summary: "Take this service's section of a backup, encrypted to its recovery key"
      responses:
        "200": {description: Done, content: {application/octet-stream: {}}}
        default: {$ref: "#/components/responses/Refusal"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, bearerFormat: JWT}
  parameters:
    login: {name: login, in: path, required: true, schema: {type: string}}
    id: {name: id, in: path, required: true, schema: {type: string}}
    uri: {name: uri, in: path, required: true, schema: {type: string}}
    after: {name: after, in: query, schema: {type: string}, allowEmptyValue: true, description: The next of the page before}
    limit: {name: limit, in: query, schema: {type: integer}, description: "0 or absent: 100. At most 1,000"}
  responses:
    Refusal:
      description: |
        400 a bad request, 404 no such thing, 409 not possible as things are,
        503 the store is unavailable (with Retry-After). 401 and 403, for the
        token, come as text.
      content:
        application/json: {schema: {$ref: "#/components/schemas/Error"}}
        text/plain: {schema: {type: string}}
  schemas:
    Dialect: {type: string, description: The name of a preset or of a dialect in mcx.yaml}
    Error:
      type: object
      required: [error]
      properties:
        error: {type: string}
    Account:
      type: object
      required: [login]
      properties:
        login: {type: string}
        name: {type: string}
        mcptt_id: {type: string}
        mcvideo_id: {type: string}
        mcdata_id: {type: string}
        password: {type: string, description: Never returned. Wins over password_hash}
        password_hash: {type: string, description: "Argon2id, in PHC form"}
        disabled: {type: boolean}
        admin: {type: boolean}
        dialect: {$ref: "#/components/schemas/Dialect"}
    AccountBatch:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Account"}}
        dry_run: {type: boolean}
    AccountPage:
      type: object
      required: [accounts, total]
      properties:
        accounts: {type: array, items: {$ref: "#/components/schemas/Account"}}
        next: {type: string}
        total: {type: integer, description: "Of all accounts, whatever the search"}
    Logins:
      type: object
      required: [logins]
      properties:
        logins: {type: array, items: {type: string}}
    PutResult:
      type: object
      required: [id, outcome]
      properties:
        id: {type: string}
        outcome: {type: string, enum: [created, updated, unchanged]}
        fields: {type: array, items: {type: string}, description: What an update changes}
    Server:
      type: object
      required: [id]
      properties:
        id: {type: string, description: Its public service identity}
        client_id: {type: string}
        secret: {type: string, description: Never returned}
        secret_hash: {type: string}
        identities: {type: array, items: {type: string}, description: Further identities that it holds keys for}
        dialect: {$ref: "#/components/schemas/Dialect"}
    ServerBatch:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Server"}}
        dry_run: {type: boolean}
    OAuthClient:
      type: object
      required: [id]
      properties:
        id: {type: string}
        redirect_uris: {type: array, items: {type: string}}
        secret: {type: string, description: Never returned. A handset has none}
        secret_hash: {type: string}
        admin: {type: boolean, description: Administrators may get the admin scope through it}
        dialect: {$ref: "#/components/schemas/Dialect"}
    OAuthClientBatch:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/OAuthClient"}}
        dry_run: {type: boolean}
    TokenRequest:
      type: object
      properties:
        login: {type: string, description: "Give one of login, server and admin"}
        server: {type: string}
        admin: {type: boolean}
        scopes: {type: array, items: {type: string}, description: By default all of that identity's}
    Token:
      type: object
      required: [access_token, expires]
      properties:
        access_token: {type: string}
        expires: {type: string, format: date-time}
    Revocation:
      type: object
      properties:
        login: {type: string, description: "Give one of login, server and token"}
        server: {type: string}
        token: {type: string, description: Ends the session that it belongs to}
    SigningKey:
      type: object
      required: [id, algorithm, created]
      properties:
        id: {type: string}
        algorithm: {type: string, enum: [RS256, ES256]}
        created: {type: string, format: date-time}
        expires: {type: string, format: date-time, description: When a replaced key stops being published}
    KeyRotation:
      type: object
      properties:
        algorithm: {type: string, enum: [RS256, ES256]}
        drop_old: {type: boolean, description: "End the old keys, and all access tokens, at once"}
    KeyDomain:
      type: object
      required: [certificate, created, period, period_start, period_end]
      properties:
        certificate: {$ref: "#/components/schemas/Certificate"}
        created: {type: string, format: date-time}
        period: {type: integer}
        period_start: {type: string, format: date-time}
        period_end: {type: string, format: date-time}
    Certificate:
      type: object
      required: [kms_uri, external, revoked, key_period, key_offset, uid_form, xml]
      properties:
        kms_uri: {type: string}
        cert_uri: {type: string}
        external: {type: boolean}
        revoked: {type: boolean}
        key_period: {type: integer, description: Seconds}
        key_offset: {type: integer, description: Seconds}
        uid_form: {type: string, enum: [raw, hex, base64]}
        domains: {type: array, items: {type: string}}
        xml: {type: string, description: The KmsCertificate document}
    Rotation:
      type: object
      properties:
        sakke_secret: {type: string, description: "z in hex. Give both secrets, or neither for random ones"}
        eccsi_secret: {type: string, description: KSAK in hex}
    CertificateImport:
      type: object
      required: [xml]
      properties:
        xml: {type: string, description: "A KmsCertificate, or a KMS response that holds some"}
        domains: {type: array, items: {type: string}}
        uid_form: {type: string, enum: [raw, hex, base64]}
    SharedKey:
      type: object
      required: [id, key]
      properties:
        id: {type: integer}
        key: {type: string, description: 64 hex digits}
    TransportKeys:
      type: object
      required: [transport]
      properties:
        transport: {$ref: "#/components/schemas/SharedKey"}
        integrity: {$ref: "#/components/schemas/SharedKey"}
        policy: {type: string, enum: [signed, wrapped, optional]}
        wrap: {type: string, enum: [padded, rfc5649]}
        derivation: {type: string, enum: [kdf, none]}
    TransportKeyInfo:
      type: object
      required: [uri, transport_id, policy]
      properties:
        uri: {type: string}
        transport_id: {type: integer}
        integrity_id: {type: integer}
        policy: {type: string}
        wrap: {type: string}
        derivation: {type: string}
        next_transport_id: {type: integer, description: Set while a renewal waits for the client}
    KeyChange:
      type: object
      required: [changed]
      properties:
        changed: {type: boolean}
    AuditRecord:
      type: object
      required: [time, event, uri]
      properties:
        time: {type: string, format: date-time}
        event: {type: string, enum: [keyprov, redirect, master-key, certificate, transport-key]}
        uri: {type: string}
        caller: {type: string}
        client_id: {type: string}
        source: {type: string}
        period: {type: integer}
        cert_uri: {type: string}
        wrapped: {type: boolean, description: The keys went out under a TrK}
        detail: {type: string}
    AuditPage:
      type: object
      required: [records]
      properties:
        records: {type: array, items: {$ref: "#/components/schemas/AuditRecord"}}
        next: {type: string}
    Document:
      type: object
      required: [path, etag, size, modified]
      properties:
        path: {type: string, description: "Escaped, from the AUID on"}
        etag: {type: string, description: Without quotes}
        size: {type: integer}
        modified: {type: string, format: date-time}
        body: {type: string}
    DocumentPage:
      type: object
      required: [documents]
      properties:
        documents: {type: array, items: {$ref: "#/components/schemas/Document"}}
        next: {type: string}
    Subscription:
      type: object
      required: [id, contact, entries, expires]
      properties:
        id: {type: string}
        user: {type: string, description: Absent before login}
        contact: {type: string}
        entries: {type: array, items: {type: string}}
        expires: {type: string, format: date-time}
    SubscriptionPage:
      type: object
      required: [total, subscriptions]
      properties:
        total: {type: integer}
        subscriptions: {type: array, items: {$ref: "#/components/schemas/Subscription"}}
        next: {type: string}
    Group:
      type: object
      required: [id, path, kind, services, members]
      properties:
        id: {type: string}
        name: {type: string}
        path: {type: string, description: Of its document in the users tree}
        owner: {type: string}
        kind: {type: string, enum: [prearranged, chat, broadcast, temporary]}
        services: {type: array, items: {type: string}}
        members: {type: integer}
        constituents: {type: array, items: {type: string}}
        regrouped_into: {type: array, items: {type: string}}
        keys: {type: array, items: {$ref: "#/components/schemas/GroupKey"}, description: "The current key, then one that was sent ahead"}
    GroupKey:
      type: object
      required: [id, created, activation, reason]
      properties:
        id: {type: string, description: The GMK-ID in hex}
        created: {type: string, format: date-time}
        activation: {type: string, format: date-time}
        reason: {type: string}
    GroupPage:
      type: object
      required: [groups]
      properties:
        groups: {type: array, items: {$ref: "#/components/schemas/Group"}}
        next: {type: string}
    Rekey:
      type: object
      properties:
        activation: {type: string, format: date-time, description: "In the future, the key is sent ahead"}
        delay_seconds: {type: integer, description: "The same, by the GMS's clock"}
    Partner:
      type: object
      required: [domain, psi]
      properties:
        domain: {type: string}
        psi: {type: string, description: That of its GMS}
        token_endpoint: {type: string}
    SIPAccount:
      type: object
      required: [login, impu, impi]
      properties:
        login: {type: string}
        impu: {type: string}
        impi: {type: string}
        password: {type: string, description: "With no password or k, the stored secret stays"}
        k: {type: string}
        opc: {type: string}
        op: {type: string}
    SIPAccountInfo:
      type: object
      required: [login, impu, impi, auth]
      properties:
        login: {type: string}
        impu: {type: string}
        impi: {type: string}
        auth: {type: string, enum: [digest, aka]}
    SIPAccountBatch:
      type: object
      properties:
        put: {type: array, items: {$ref: "#/components/schemas/SIPAccount"}}
        delete: {type: array, items: {type: string}}
        dry_run: {type: boolean}
    SIPAccountChanges:
      type: object
      required: [changed]
      properties:
        changed: {type: array, items: {type: string}}
    Handset:
      type: object
      required: [id, impu, auth, expires]
      properties:
        id: {type: string}
        impu: {type: string}
        auth: {type: string, enum: [digest, aka, none, peer]}
        transport: {type: string}
        address: {type: string}
        user_agent: {type: string}
        expires: {type: string, format: date-time}
        authorisations: {type: array, items: {$ref: "#/components/schemas/Authorisation"}}
    Authorisation:
      type: object
      required: [service, user, client_id]
      properties:
        service: {type: string}
        user: {type: string}
        client_id: {type: string}
        protected: {type: boolean}
        groups: {type: array, items: {type: string}}
        aliases: {type: array, items: {type: string}}
    HandsetPage:
      type: object
      required: [handsets, total]
      properties:
        handsets: {type: array, items: {$ref: "#/components/schemas/Handset"}}
        total: {type: integer}
        next: {type: string}
    TracePage:
      type: object
      required: [entries]
      properties:
        entries: {type: array, items: {$ref: "#/components/schemas/TraceEntry"}}
        lost: {type: boolean, description: Entries were pushed out of the buffer}
    TraceEntry:
      type: object
      required: [service, seq, time, ms, protocol, status]
      properties:
        service: {type: string}
        seq: {type: integer}
        time: {type: string, format: date-time, description: The true time}
        clock_offset: {type: integer, description: Seconds that the lab's clock was ahead}
        ms: {type: number}
        protocol: {type: string, enum: [http, sip, tls, lab]}
        method: {type: string}
        target: {type: string}
        status: {type: integer, description: 0 if no answer came}
        who: {type: string}
        peer: {type: string}
        internal: {type: boolean, description: "Administration, or a call between the services"}
        notes: {type: array, items: {$ref: "#/components/schemas/Note"}}
        request: {$ref: "#/components/schemas/TraceMessage"}
        response: {$ref: "#/components/schemas/TraceMessage"}
    TraceMessage:
      type: object
      required: [head]
      properties:
        head: {type: string, description: With secrets redacted}
        body: {type: string}
        clear: {type: string, description: The document in a NOTIFY before a CSK protected it}
        omitted: {type: integer, description: Bytes at the end that were not kept}
    Note:
      type: object
      required: [kind, text]
      properties:
        kind: {type: string, enum: [finding, refusal, fault, observation]}
        rule: {type: string, description: The clause of a standard}
        text: {type: string}
    FaultKind:
      type: object
      required: [name, description, services]
      properties:
        name: {type: string}
        description: {type: string}
        services: {type: array, items: {type: string}}
        option: {type: string, enum: [status, delay, reason]}
        default: {type: string, description: Of the option}
    FaultRequest:
      type: object
      required: [kind]
      properties:
        kind: {type: string}
        user: {type: string, description: "A login or a service ID. One of user, source and ue_id is needed"}
        source: {type: string, description: An IP address or prefix}
        ue_id: {type: string}
        lease: {type: string, description: The lease with which the fault ends}
        times: {type: integer, description: 0 is until cleared}
        service: {type: string}
        match: {type: string, description: Only exchanges whose path or documents hold this text}
        status: {type: integer}
        delay: {type: string, description: Such as 15s}
        reason: {type: string}
    Fault:
      type: object
      required: [id, kind, user, times, struck]
      properties:
        id: {type: integer}
        kind: {type: string}
        user: {type: string}
        source: {type: string}
        ue_id: {type: string}
        lease: {type: string}
        times: {type: integer}
        service: {type: string}
        match: {type: string}
        status: {type: integer}
        delay: {type: string}
        reason: {type: string}
        struck: {type: integer, description: How often so far}
    Lease:
      type: object
      required: [user]
      properties:
        id: {type: string, description: Set by the lab}
        user: {type: string, description: A login or a service ID}
    LeasedDocument:
      type: object
      required: [service, path, media_type, body]
      properties:
        service: {type: string, enum: [cms, gms]}
        path: {type: string, description: "Escaped, from the AUID on"}
        media_type: {type: string}
        body: {type: string}
    Clock:
      type: object
      required: [now, offset, period, period_end]
      properties:
        now: {type: string, format: date-time}
        offset: {type: integer, description: Seconds ahead of the true time}
        period: {type: integer}
        period_end: {type: string, format: date-time}
    ClockMove:
      type: object
      properties:
        by: {type: integer, description: Seconds. Give one of the four}
        to: {type: string, format: date-time}
        next_period: {type: boolean}
        reset: {type: boolean}
