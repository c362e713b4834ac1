# Compiles the drivers beside it against PowerShell's own WCF and MSAL.NET, and prints what each gives, as JSON.
# Arguments: the STS's base URL, the URL of a guarded API, and the folder with the keys.
param($Base, $Api, $Folder)
$ErrorActionPreference = 'Stop'

$msal = Get-ChildItem $PSHOME -Recurse -Include Microsoft.Identity.Client.dll, Microsoft.IdentityModel.Abstractions.dll
$msal | ForEach-Object { Add-Type -Path $_.FullName }
$own = 'System.ServiceModel.Primitives', 'System.ServiceModel.Http', 'System.Security.Cryptography.Xml'
$references = @(Get-ChildItem "$PSHOME/ref" -Filter *.dll | Where-Object BaseName -NotIn $own | ForEach-Object FullName) +
    @($own | ForEach-Object { "$PSHOME/$_.dll" }) + @($msal.FullName)
$sources = Get-ChildItem $PSScriptRoot -Filter *.cs | ForEach-Object FullName
Add-Type -Path $sources -ReferencedAssemblies $references -IgnoreWarnings -CompilerOptions '-nowarn:1701,1702'

$wcf = [WcfDriver]::new($Base, $Folder)
[ordered]@{
    password      = @($wcf.WithPassword('13'), $wcf.WithPassword('2005'))
    context       = $wcf.WithSecurityContext()
    parallel      = $wcf.InParallel('alice', 4, 12)
    refused_sha1  = $wcf.InParallel('bob', 1, 1)
    decrypted     = $wcf.Decrypted()
    through_guard = $wcf.CallWithSymmetricKey($Api, 4, 3)
    msal          = [MsalDriver]::AssertionFor($Base)
} | ConvertTo-Json -Compress
