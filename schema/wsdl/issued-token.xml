        <sp:EndorsingSupportingTokens>
          <wsp:Policy>
            <sp:IssuedToken sp:IncludeToken="{{namespace}}/IncludeToken/AlwaysToRecipient">
              <sp:RequestSecurityTokenTemplate><trust{{version}}:KeyType>{{key type}}</trust{{version}}:KeyType></sp:RequestSecurityTokenTemplate>
              <wsp:Policy><sp:RequireInternalReference/></wsp:Policy>
            </sp:IssuedToken>
            <sp:SignedParts><sp:Header Name="To" Namespace="http://www.w3.org/2005/08/addressing"/></sp:SignedParts>
          </wsp:Policy>
        </sp:EndorsingSupportingTokens>
