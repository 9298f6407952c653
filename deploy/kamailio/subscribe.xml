<?xml version="1.0" encoding="UTF-8"?>
<!--
  A SIPp scenario in which a handset subscribes, refreshes and unsubscribes,
  directly or through a record-routing proxy. It needs three keys: psi, token
  (an access token) and entry (the path of a document that exists).
-->
<scenario name="xcap-diff subscription">
  <send retrans="500"><![CDATA[
SUBSCRIBE [psi] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:sipp@[local_ip]>;tag=[pid]-[call_number]
To: <[psi]>
Call-ID: [call_id]
CSeq: 1 SUBSCRIBE
Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
Event: xcap-diff
Accept: application/xcap-diff+xml
Expires: 600
Content-Type: multipart/mixed;boundary=part
Content-Length: [len]

--part
Content-Type: application/vnd.3gpp.mcptt-info+xml

<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
<mcptt-access-token type="Normal"><mcpttString>[token]</mcpttString></mcptt-access-token>
</mcptt-Params></mcpttinfo>
--part
Content-Type: application/resource-lists+xml

<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="[entry]"/></list></resource-lists>
--part--
  ]]></send>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="Expires:" regexp="^ *600$" check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="To:" regexp="tag=[^;]+" check_it="true" assign_to="tag"/>
    </action>
  </recv>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="hdr" header="Subscription-State:" regexp="active;expires=[0-9]+" check_it="true" assign_to="seen"/>
      <ereg search_in="body" regexp="document sel=.+ new-etag=" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0

  ]]></send>

  <!-- A refresh needs neither the token nor the list. -->
  <send retrans="500"><![CDATA[
SUBSCRIBE [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:sipp@[local_ip]>;tag=[pid]-[call_number]
To: <[psi]>;[$tag]
Call-ID: [call_id]
CSeq: 2 SUBSCRIBE
Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>
[routes]
Event: xcap-diff
Expires: 300
Content-Length: 0

  ]]></send>
  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Expires:" regexp="^ *300$" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="document sel=.+ new-etag=" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0

  ]]></send>

  <send retrans="500"><![CDATA[
SUBSCRIBE [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:sipp@[local_ip]>;tag=[pid]-[call_number]
To: <[psi]>;[$tag]
Call-ID: [call_id]
CSeq: 3 SUBSCRIBE
Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>
[routes]
Event: xcap-diff
Expires: 0
Content-Length: 0

  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="hdr" header="Subscription-State:" regexp="terminated;reason=timeout" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0

  ]]></send>
  <Reference variables="seen"/>
</scenario>
