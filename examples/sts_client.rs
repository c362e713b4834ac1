//! Gets a token from the demo, puts it into a SOAP message, converts it to a JWT, and cancels it.
//!
//! With `scripts/run` going in another terminal: `cargo run --example sts_client [URL]`

use palisade::StsClient;
use palisade::client::{Error, TokenFormat, TokenRequest};

const MESSAGE: &str = r#"<s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope"><s:Body/></s:Envelope>"#;

#[tokio::main]
async fn main() -> Result<(), Error> {
    let url = std::env::args().nth(1).unwrap_or("http://127.0.0.1:8080/realms/default/sts".into());
    let sts = StsClient::builder(&url).password("alice", "demo-password").build()?;
    let request = TokenRequest::to("urn:palisade:demo:echo");

    // Call this for each message. The token is cached, and replaced before it ends.
    let token = sts.token(&request).await?;
    println!("The SOAP message with the assertion has {} bytes.", token.attach_to(MESSAGE)?.len());

    let jwt = sts.convert(&token, &request.format(TokenFormat::Jwt)).await?;
    println!("The JWT is {:?}.", sts.validate(&jwt, None).await?);
    sts.cancel(&token).await?;
    println!("With the assertion cancelled, it is {:?}.", sts.validate(&jwt, None).await?);
    Ok(())
}
