// Real WCF bindings with their default security settings. This WCF has no WSTrustChannel, so the bodies are written here.

using System;
using System.IdentityModel.Selectors;
using System.IdentityModel.Tokens;
using System.IO;
using System.Linq;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Security.Cryptography.Xml;
using System.ServiceModel;
using System.ServiceModel.Channels;
using System.ServiceModel.Description;
using System.ServiceModel.Security;
using System.ServiceModel.Security.Tokens;
using System.Threading.Tasks;
using System.Xml;

public class WcfDriver(string baseUrl, string folder)
{
    public const string Password = "demo-password";
    public const string Audience = "urn:palisade:demo:echo";
    const string Trust13 = "http://docs.oasis-open.org/ws-sx/ws-trust/200512";
    const string Trust2005 = "http://schemas.xmlsoap.org/ws/2005/02/trust";

    // As System.ServiceModel.Federation writes a required claim.
    const string Claims = "<Claims Dialect='http://schemas.xmlsoap.org/ws/2005/05/identity'>"
        + "<auth:ClaimType xmlns:auth='http://docs.oasis-open.org/wsfed/authorization/200706' Uri='Role' Optional='false'>"
        + "<auth:Value/></auth:ClaimType></Claims>";

    public string WithPassword(string version) =>
        Token(Issue(PasswordChannel(version, false), version == "13" ? Trust13 : Trust2005, Audience, "Bearer", Claims)).OuterXml;

    public string WithSecurityContext() => Outcome(() => PasswordChannel("13", true).State.ToString());

    // Each is "ok" or what went wrong.
    public string[] InParallel(string login, int threads, int calls)
    {
        var factory = Factory("13", "certificatemixed", MessageCredentialType.Certificate, false);
        factory.Credentials.ClientCertificate.Certificate = KeyPair(login);
        return Repeat(factory, threads, calls, channel => Token(Issue(channel, Trust13, Audience, "Bearer", "")));
    }

    // Decrypts a token as its relying party would, and says whether its signature is right.
    public bool Decrypted()
    {
        var reply = Issue(PasswordChannel("13", false), Trust13, "urn:example:encrypted", "Bearer", "");
        var data = new EncryptedData();
        data.LoadXml(First(reply, "EncryptedData"));
        var wrapped = Convert.FromBase64String(First(First(reply, "EncryptedKey"), "CipherValue").InnerText);
        using var aes = Aes.Create();
        aes.Key = EncryptedXml.DecryptKey(wrapped, KeyPair("party").GetRSAPrivateKey(), true);
        var token = new XmlDocument { PreserveWhitespace = true };
        token.Load(new MemoryStream(new EncryptedXml().DecryptData(data, aes)));
        var signed = new SignedXml(token);
        signed.LoadXml(First(token.DocumentElement, "Signature"));
        return signed.CheckSignature(X509Certificate2.CreateFromPem(File.ReadAllText($"{folder}/sts.crt")), true);
    }

    // Gets a token with a symmetric key, and has WCF prove that key to a service.
    public string[] CallWithSymmetricKey(string url, int threads, int calls)
    {
        var reply = Issue(PasswordChannel("13", false), Trust13, "urn:example:sums", "SymmetricKey", "");
        var proof = new BinarySecretSecurityToken(Convert.FromBase64String(First(reply, "BinarySecret").InnerText));
        var reference = new GenericXmlSecurityKeyIdentifierClause(First(reply, "SecurityTokenReference"));
        var now = DateTime.UtcNow;
        var token = new GenericXmlSecurityToken(Token(reply), proof, now, now.AddMinutes(5), reference, reference, null);
        var parameters = new IssuedSecurityTokenParameters { KeyType = SecurityKeyType.SymmetricKey };
        parameters.RequireDerivedKeys = false;
        var security = new TransportSecurityBindingElement();
        security.EndpointSupportingTokenParameters.Endorsing.Add(parameters);
        var binding = new CustomBinding(security, new TextMessageEncodingBindingElement(), new HttpsTransportBindingElement());
        var factory = new ChannelFactory<IRequestChannel>(binding, new EndpointAddress(url));
        factory.Endpoint.EndpointBehaviors.Remove(typeof(ClientCredentials));
        factory.Endpoint.EndpointBehaviors.Add(new TokenCredentials(token));
        return Repeat(factory, threads, calls, channel => Send(channel, "urn:example:add", "<add xmlns='urn:example'/>"));
    }

    static string[] Repeat(ChannelFactory<IRequestChannel> factory, int threads, int calls, Action<IRequestChannel> call)
    {
        string[] Run(IRequestChannel channel) =>
            Enumerable.Range(0, calls).Select(_ => Outcome(() => { call(channel); return "ok"; })).ToArray();
        var channels = Enumerable.Range(0, threads).Select(_ => Opened(factory)).ToArray();
        var running = channels.Select(it => Task.Factory.StartNew(() => Run(it), TaskCreationOptions.LongRunning)).ToArray();
        return running.SelectMany(task => task.Result).ToArray();
    }

    static string Outcome(Func<string> call)
    {
        try { return call(); } catch (Exception error) { return error.GetBaseException().Message; }
    }

    ChannelFactory<IRequestChannel> Factory(string version, string name, MessageCredentialType credential, bool withContext)
    {
        var mode = SecurityMode.TransportWithMessageCredential;
        var binding = version == "13" ? new WS2007HttpBinding(mode) : new WSHttpBinding(mode);
        binding.Security.Message.ClientCredentialType = credential;
        binding.Security.Message.EstablishSecurityContext = withContext;
        return new(binding, new EndpointAddress($"{baseUrl}/adfs/services/trust/{version}/{name}"));
    }

    IRequestChannel PasswordChannel(string version, bool withContext)
    {
        var factory = Factory(version, "usernamemixed", MessageCredentialType.UserName, withContext);
        factory.Credentials.UserName.UserName = "alice";
        factory.Credentials.UserName.Password = Password;
        return Opened(factory);
    }

    static IRequestChannel Opened(ChannelFactory<IRequestChannel> factory)
    {
        var channel = factory.CreateChannel();
        channel.Open();
        return channel;
    }

    static XmlElement Issue(IRequestChannel channel, string trust, string audience, string keyType, string more) =>
        Send(channel, $"{trust}/RST/Issue",
            $"<RequestSecurityToken xmlns='{trust}'><AppliesTo xmlns='http://schemas.xmlsoap.org/ws/2004/09/policy'>"
            + $"<EndpointReference xmlns='http://www.w3.org/2005/08/addressing'><Address>{audience}</Address></EndpointReference>"
            + $"</AppliesTo>{more}<KeyType>{trust}/{keyType}</KeyType><RequestType>{trust}/Issue</RequestType></RequestSecurityToken>");

    static XmlElement Send(IRequestChannel channel, string action, string body)
    {
        var content = XmlReader.Create(new StringReader(body));
        var reply = channel.Request(Message.CreateMessage(MessageVersion.Soap12WSAddressing10, action, content));
        if (reply.IsFault) throw new FaultException(MessageFault.CreateFault(reply, 1 << 16), action);
        return (XmlElement)new XmlDocument { PreserveWhitespace = true }.ReadNode(reply.GetReaderAtBodyContents());
    }

    static XmlElement Token(XmlElement reply) => (XmlElement)First(reply, "RequestedSecurityToken").FirstChild;

    static XmlElement First(XmlElement within, string name) =>
        name == "SecurityTokenReference"
            ? (XmlElement)First(within, "RequestedAttachedReference").FirstChild
            : (XmlElement)within.GetElementsByTagName(name, "*")[0];

    X509Certificate2 KeyPair(string name) => X509Certificate2.CreateFromPemFile($"{folder}/{name}.crt", $"{folder}/{name}.key");

    class TokenCredentials(SecurityToken token) : ClientCredentials
    {
        protected override ClientCredentials CloneCore() => new TokenCredentials(token);
        public override SecurityTokenManager CreateSecurityTokenManager() => new Manager(this, token);
    }

    class Manager(ClientCredentials credentials, SecurityToken token) : ClientCredentialsSecurityTokenManager(credentials)
    {
        public override SecurityTokenProvider CreateSecurityTokenProvider(SecurityTokenRequirement requirement) =>
            IsIssuedSecurityTokenRequirement(requirement) ? new Provider(token) : base.CreateSecurityTokenProvider(requirement);
    }

    class Provider(SecurityToken token) : SecurityTokenProvider
    {
        protected override SecurityToken GetTokenCore(TimeSpan timeout) => token;
    }
}
