// MSAL.NET signs in a federated user. Entra ID's part is played in this process, so only the STS is called.

using System;
using System.Net.Http;
using System.Text;
using System.Threading;
using System.Threading.Tasks;
using System.Web;
using Microsoft.Identity.Client;

public class MsalDriver(string baseUrl) : DelegatingHandler(new HttpClientHandler()), IMsalHttpClientFactory
{
    string assertion;

    // The token that MSAL has got by MEX and WS-Trust, and offers to Entra ID.
    public static string AssertionFor(string baseUrl)
    {
        var driver = new MsalDriver(baseUrl);
        var application = PublicClientApplicationBuilder.Create(Guid.NewGuid().ToString())
            .WithAuthority("https://127.0.0.1:1/tenant", false).WithInstanceDiscovery(false).WithHttpClientFactory(driver).Build();
        try
        {
            application.AcquireTokenByUsernamePassword(["scope"], "alice", WcfDriver.Password).ExecuteAsync().Wait();
        }
        catch (AggregateException) when (driver.assertion != null)
        {
            // The stand-in gives no token of its own.
        }
        return Encoding.UTF8.GetString(Convert.FromBase64String(driver.assertion));
    }

    public HttpClient GetHttpClient() => new(this, false);

    protected override async Task<HttpResponseMessage> SendAsync(HttpRequestMessage request, CancellationToken cancel)
    {
        if (request.RequestUri.ToString().StartsWith(baseUrl + "/")) return await base.SendAsync(request, cancel);
        if (request.Content != null)
        {
            assertion = HttpUtility.ParseQueryString(await request.Content.ReadAsStringAsync(cancel))["assertion"];
            return new(System.Net.HttpStatusCode.BadRequest) { Content = new StringContent("{\"error\": \"invalid_grant\"}") };
        }
        var realm = $$"""
            {"ver": "1.0", "account_type": "Federated", "federation_protocol": "WSTrust",
             "federation_metadata_url": "{{baseUrl}}/adfs/services/trust/mex", "cloud_audience_urn": "{{WcfDriver.Audience}}"}
            """;
        return new() { Content = new StringContent(realm) };
    }
}
