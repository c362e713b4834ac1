<!-- The service, port and operation have the names that PicketLink's clients look for. RequestType picks the verb. -->
<definitions name="PicketLinkSTS" xmlns="http://schemas.xmlsoap.org/wsdl/"
    targetNamespace="urn:picketlink:identity-federation:sts" xmlns:sts="urn:picketlink:identity-federation:sts"
    xmlns:soap12="http://schemas.xmlsoap.org/wsdl/soap12/"
    xmlns:trust="http://docs.oasis-open.org/ws-sx/ws-trust/200512">
  <types>
    <xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:t="http://docs.oasis-open.org/ws-sx/ws-trust/200512" targetNamespace="http://docs.oasis-open.org/ws-sx/ws-trust/200512" elementFormDefault="qualified">
      <xs:complexType name="OpenContent">
        <xs:sequence><xs:any namespace="##any" processContents="lax" minOccurs="0" maxOccurs="unbounded"/></xs:sequence>
        <xs:attribute name="Context" type="xs:anyURI"/>
      </xs:complexType>
      <xs:element name="RequestSecurityToken" type="t:OpenContent"/>
      <xs:element name="RequestSecurityTokenResponse" type="t:OpenContent"/>
      <xs:element name="RequestSecurityTokenResponseCollection">
        <xs:complexType>
          <xs:sequence><xs:element ref="t:RequestSecurityTokenResponse" maxOccurs="unbounded"/></xs:sequence>
        </xs:complexType>
      </xs:element>
    </xs:schema>
  </types>
  <message name="Request"><part name="request" element="trust:RequestSecurityToken"/></message>
  <message name="Response"><part name="response" element="trust:RequestSecurityTokenResponseCollection"/></message>
  <portType name="SecureTokenService">
    <operation name="IssueToken"><input message="sts:Request"/><output message="sts:Response"/></operation>
  </portType>
  <binding name="STSBinding" type="sts:SecureTokenService">
    <soap12:binding style="document" transport="http://schemas.xmlsoap.org/soap/http"/>
    <operation name="IssueToken">
      <soap12:operation soapAction="http://docs.oasis-open.org/ws-sx/ws-trust/200512/RST/Issue"/>
      <input><soap12:body use="literal"/></input>
      <output><soap12:body use="literal"/></output>
    </operation>
  </binding>
  <service name="PicketLinkSTS">
    <port name="PicketLinkSTSPort" binding="sts:STSBinding"><soap12:address location="{{address}}"/></port>
  </service>
</definitions>
