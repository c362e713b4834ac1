  <wsdl:message name="Request{{version}}">
    <wsdl:part name="request" element="trust{{version}}:RequestSecurityToken"/>
  </wsdl:message>
  <wsdl:message name="Response{{version}}">
    <wsdl:part name="response" element="trust{{version}}:RequestSecurityTokenResponse"/>
  </wsdl:message>
  <wsdl:message name="Collection{{version}}">
    <wsdl:part name="response" element="trust{{version}}:RequestSecurityTokenResponseCollection"/>
  </wsdl:message>
  <wsdl:portType name="Trust{{version}}">{{operations}}</wsdl:portType>
