  <wsp:Policy wsu:Id="Username{{version}}" xmlns:sp="{{namespace}}">
    <wsp:ExactlyOne>
      <wsp:All>
        <sp:TransportBinding>
          <wsp:Policy>
            <sp:TransportToken><wsp:Policy><sp:HttpsToken><wsp:Policy/></sp:HttpsToken></wsp:Policy></sp:TransportToken>
            <sp:AlgorithmSuite><wsp:Policy><sp:Basic256Sha256/></wsp:Policy></sp:AlgorithmSuite>
            <sp:Layout><wsp:Policy><sp:Strict/></wsp:Policy></sp:Layout>
            <sp:IncludeTimestamp/>
          </wsp:Policy>
        </sp:TransportBinding>
        <sp:{{tokens}}>
          <wsp:Policy>
            <sp:UsernameToken sp:IncludeToken="{{namespace}}/IncludeToken/AlwaysToRecipient">
              <wsp:Policy><sp:WssUsernameToken10/></wsp:Policy>
            </sp:UsernameToken>
          </wsp:Policy>
        </sp:{{tokens}}>
        <sp:Wss11><wsp:Policy/></sp:Wss11>
        <sp:{{trust}}><wsp:Policy><sp:MustSupportIssuedTokens/></wsp:Policy></sp:{{trust}}>
        <wsaw:UsingAddressing/>
      </wsp:All>
    </wsp:ExactlyOne>
  </wsp:Policy>
