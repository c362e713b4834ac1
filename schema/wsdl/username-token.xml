        <sp:{{signed}}>
          <wsp:Policy>
            <sp:UsernameToken sp:IncludeToken="{{namespace}}/IncludeToken/AlwaysToRecipient">
              <wsp:Policy><sp:WssUsernameToken10/></wsp:Policy>
            </sp:UsernameToken>
          </wsp:Policy>
        </sp:{{signed}}>
