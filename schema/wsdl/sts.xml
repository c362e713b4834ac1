<wsdl:definitions name="SecurityTokenService" targetNamespace="urn:palisade:sts" xmlns:tns="urn:palisade:sts"
    xmlns:wsdl="http://schemas.xmlsoap.org/wsdl/"
    xmlns:soap11="http://schemas.xmlsoap.org/wsdl/soap/"
    xmlns:soap12="http://schemas.xmlsoap.org/wsdl/soap12/"
    xmlns:wsa="http://www.w3.org/2005/08/addressing"
    xmlns:wsaw="http://www.w3.org/2006/05/addressing/wsdl"
    xmlns:wsp="http://schemas.xmlsoap.org/ws/2004/09/policy"
    xmlns:wsu="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd"
    xmlns:trust13="http://docs.oasis-open.org/ws-sx/ws-trust/200512"
    xmlns:trust2005="http://schemas.xmlsoap.org/ws/2005/02/trust">
{{policies}}
  <wsdl:types>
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
    <xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:t="http://schemas.xmlsoap.org/ws/2005/02/trust" targetNamespace="http://schemas.xmlsoap.org/ws/2005/02/trust" elementFormDefault="qualified">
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
  </wsdl:types>
{{port types}}
{{bindings}}
  <wsdl:service name="SecurityTokenService">{{ports}}</wsdl:service>
</wsdl:definitions>
