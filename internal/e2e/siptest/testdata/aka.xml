<?xml version="1.0" encoding="UTF-8"?>
<!--
  bob registers by AKA, is authorised and affiliates. SIPp's own Milenage checks
  our challenge. It takes K and OP as text. The keys are impu and token.
-->
<scenario name="switch-on by AKA">
  <send retrans="500"><![CDATA[
REGISTER sip:ims.example SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];rport;branch=[branch]
Max-Forwards: 70
From: <[impu]>;tag=[pid]-register
To: <[impu]>
Call-ID: [call_id]
CSeq: 1 REGISTER
Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
Expires: 600
Content-Length: [len]

  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
REGISTER sip:ims.example SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];rport;branch=[branch]
Max-Forwards: 70
From: <[impu]>;tag=[pid]-register
To: <[impu]>
Call-ID: [call_id]
CSeq: 2 REGISTER
Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
Expires: 600
[authentication username=bob@ims.example aka_K=0123456789abcdef aka_OP=fedcba9876543210 aka_AMF=0x8000]
Content-Length: [len]

  ]]></send>
  <recv response="200"/>

  <send retrans="500"><![CDATA[
PUBLISH sip:mcptt@mcx.example SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];rport;branch=[branch]
Max-Forwards: 70
From: <[impu]>;tag=[pid]-publish
To: <sip:mcptt@mcx.example>
Call-ID: [call_id]
CSeq: 3 PUBLISH
Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
Event: poc-settings
Expires: 4294967295
Content-Type: multipart/mixed;boundary=part
Content-Length: [len]

--part
Content-Type: application/vnd.3gpp.mcptt-info+xml

<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
<mcptt-access-token type="Normal"><mcpttString>[token]</mcpttString></mcptt-access-token>
<mcptt-client-id type="Normal"><mcpttString>sipp</mcpttString></mcptt-client-id>
</mcptt-Params></mcpttinfo>
--part
Content-Type: application/poc-settings+xml

<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="sipp"/></poc-settings>
--part--
  ]]></send>
  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Expires:" regexp="^ *2000000$" check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="SIP-ETag:" regexp="." check_it="true" assign_to="seen"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
SUBSCRIBE sip:mcptt@mcx.example SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];rport;branch=[branch]
Max-Forwards: 70
From: <[impu]>;tag=[pid]-subscribe
To: <sip:mcptt@mcx.example>
Call-ID: [call_id]
CSeq: 4 SUBSCRIBE
Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
Event: presence
Expires: 4294967295
Content-Type: application/vnd.3gpp.mcptt-info+xml
Content-Length: [len]

<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
<mcptt-request-uri type="Normal"><mcpttURI>sip:bob@mcx.example</mcpttURI></mcptt-request-uri>
</mcptt-Params></mcpttinfo>
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY"/>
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
PUBLISH sip:mcptt@mcx.example SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];rport;branch=[branch]
Max-Forwards: 70
From: <[impu]>;tag=[pid]-publish
To: <sip:mcptt@mcx.example>
Call-ID: [call_id]
CSeq: 5 PUBLISH
Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
Event: presence
Expires: 4294967295
Content-Type: multipart/mixed;boundary=part
Content-Length: [len]

--part
Content-Type: application/vnd.3gpp.mcptt-info+xml

<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
<mcptt-request-uri type="Normal"><mcpttURI>sip:bob@mcx.example</mcpttURI></mcptt-request-uri>
</mcptt-Params></mcpttinfo>
--part
Content-Type: application/pidf+xml

<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:a="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:bob@mcx.example">
<tuple id="sipp"><status><a:affiliation group="sip:fire@mcx.example"/></status></tuple><a:p-id>from-sipp</a:p-id></presence>
--part--
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="group=.sip:fire@mcx.example. status=.affiliated" check_it="true" assign_to="seen"/>
      <ereg search_in="body" regexp="p-id.from-sipp" check_it="true" assign_to="seen"/>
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
