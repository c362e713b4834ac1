//! What lies between ldap3 and a server.
//!
//! ldap3 buffers a message of any size, and its parser recurses without a bound, so one reply could end the process.
//! It has no hook for a stream of our own. So TLS ends here, and ldap3 gets one end of a socket pair, into which go
//! only messages that have been measured.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use ldap3::asn1::{PL, parse_tag};
use ldap3::{Ldap as Connection, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, StdStream};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpStream, UnixStream};
use zeroize::Zeroizing;

use crate::base::config::Size;

/// The deepest reply that LDAP has, an entry, takes five levels.
const DEEPEST: usize = 16;
/// In bytes: what an element counts for at least. However short it is, it takes room once it is parsed.
const LEAST_COST: usize = 16;
/// StartTLS is answered with a code and a line of text.
const LONGEST_GREETING: usize = 16 << 10;

const SEQUENCE: u8 = 0x30;
const CONSTRUCTED: u8 = 0x20;
const LONG_LENGTH: u8 = 0x80;
const EXTENDED_RESPONSE: u64 = 24;
/// Message 1, an extended request (RFC 4511, 4.14.1).
const START_TLS: &[u8] = b"\x30\x1d\x02\x01\x01\x77\x18\x80\x161.3.6.1.4.1.1466.20037";

/// The most that a server may send between two requests, and the setting that says so.
#[derive(Clone, Copy)]
pub(super) struct ReplyLimit(pub(super) Size, pub(super) &'static str);

#[derive(Debug, PartialEq)]
enum Fault {
    Closed,
    TooLarge,
    TooDeep,
    Malformed,
}

impl From<io::Error> for Fault {
    fn from(_: io::Error) -> Self {
        Self::Closed
    }
}

/// Asks for TLS. It reads nothing past the answer, so no plain text can pass for a part of what follows.
pub(super) async fn start_tls(socket: &mut TcpStream) -> Result<(), LdapError> {
    socket.write_all(START_TLS).await?;
    let not_ldap = || LdapError::from(io::Error::other("its answer to StartTLS is not LDAP"));
    let message = match read_message(socket, || LONGEST_GREETING).await {
        Ok(message) if measure(&message).is_ok() => message,
        Err(Fault::Closed) => return Err(LdapError::EndOfStream),
        _ => return Err(not_ldap()),
    };
    extended_result(&message).ok_or_else(not_ldap)?.success().map(drop)
}

fn extended_result(message: &[u8]) -> Option<LdapResult> {
    let response = parse_tag(message).ok()?.1.expect_constructed()?.into_iter().nth(1)?;
    let parts = response.match_id(EXTENDED_RESPONSE)?.expect_constructed()?;
    let [code, _, text] = parts.first_chunk()?;
    let (PL::P(code), PL::P(text)) = (&code.payload, &text.payload) else { return None };
    let [code] = code[..] else { return None };
    let text = String::from_utf8_lossy(text).into_owned();
    Some(LdapResult { rc: code.into(), matched: String::new(), text, refs: Vec::new(), ctrls: Vec::new() })
}

/// A connection over `server`. If a reply is refused, `refused` is told why, and then the connection closes.
pub(super) async fn attach(
    server: impl AsyncRead + AsyncWrite + Send + 'static,
    ReplyLimit(limit, setting): ReplyLimit,
    refused: impl FnOnce(String) + Send + 'static,
) -> Result<Connection, LdapError> {
    let (mut ours, theirs) = UnixStream::pair()?;
    let settings = LdapConnSettings::new().set_std_stream(StdStream::Unix(theirs.into_std()?));
    let (driver, connection) = LdapConnAsync::with_settings(settings, "ldapi:///").await?;
    tokio::spawn(driver.drive());
    tokio::spawn(async move {
        match relay(server, &mut ours, limit.0).await {
            Ok(()) | Err(Fault::Closed) => {}
            Err(Fault::TooLarge) => refused(format!("its reply is larger than the limit of {limit} ({setting})")),
            Err(Fault::TooDeep) => refused("its reply is nested more deeply than any in LDAP".into()),
            Err(Fault::Malformed) => refused("its reply is not LDAP; is this the port for ldaps://?".into()),
        }
    });
    Ok(connection)
}

/// Runs until either side closes.
async fn relay(server: impl AsyncRead + AsyncWrite, client: &mut UnixStream, limit: usize) -> Result<(), Fault> {
    let (from_server, mut to_server) = tokio::io::split(server);
    let (mut from_client, mut to_client) = client.split();
    // One request can be answered by any number of messages, which ldap3 collects.
    let room = AtomicUsize::new(limit);
    let requests = async {
        let mut buffer = Zeroizing::new(vec![0; 8192]);
        while let count @ 1.. = from_client.read(&mut buffer).await? {
            room.store(limit, Ordering::Relaxed);
            to_server.write_all(buffer.get(..count).unwrap_or_default()).await?;
            to_server.flush().await?;
        }
        Ok(())
    };
    let replies = async {
        let mut from_server = BufReader::new(from_server);
        loop {
            let message = read_message(&mut from_server, || room.load(Ordering::Relaxed)).await?;
            let left = room.load(Ordering::Relaxed).checked_sub(measure(&message)?);
            room.store(left.ok_or(Fault::TooLarge)?, Ordering::Relaxed);
            to_client.write_all(&message).await?;
        }
    };
    tokio::select! {
        ended = requests => ended,
        ended = replies => ended,
    }
}

/// `room` is asked once the message has begun.
async fn read_message(from: &mut (impl AsyncRead + Unpin), room: impl Fn() -> usize) -> Result<Vec<u8>, Fault> {
    let mut message = vec![from.read_u8().await?, from.read_u8().await?];
    let [SEQUENCE, first] = message[..] else { return Err(Fault::Malformed) };
    for _ in 0..first.saturating_sub(LONG_LENGTH) {
        message.push(from.read_u8().await?);
    }
    let (_, length, _) = header(&message).ok_or(Fault::Malformed)?;
    if length > room() {
        return Err(Fault::TooLarge);
    }
    // Memory is taken as the bytes come, not on the server's word.
    let count = from.take(length as u64).read_to_end(&mut message).await?;
    if count == length { Ok(message) } else { Err(Fault::Closed) }
}

/// Whether ldap3's parser can be given this value of a control, which is BER inside a string.
pub(super) fn is_safe_to_parse(value: &[u8]) -> bool {
    measure(value).is_ok()
}

/// What the elements count for, if each lies within the one around it and none lies too deep.
fn measure(mut rest: &[u8]) -> Result<usize, Fault> {
    // For each open element, what follows it.
    let mut around = Vec::new();
    let size = rest.len();
    let mut elements = 0;
    loop {
        if rest.is_empty() {
            let Some(after) = around.pop() else { return Ok(size.max(elements * LEAST_COST)) };
            rest = after;
            continue;
        }
        let (tag, length, body) = header(rest).ok_or(Fault::Malformed)?;
        let (content, after) = body.split_at_checked(length).ok_or(Fault::Malformed)?;
        elements += 1;
        if tag & CONSTRUCTED == 0 {
            rest = after;
        } else if around.len() < DEEPEST {
            around.push(after);
            rest = content;
        } else {
            return Err(Fault::TooDeep);
        }
    }
}

/// The tag, the length, and what follows them. LDAP has tags of one byte, and only definite lengths.
fn header(bytes: &[u8]) -> Option<(u8, usize, &[u8])> {
    let (&[tag, first], rest) = bytes.split_first_chunk()?;
    if first < LONG_LENGTH {
        return Some((tag, first.into(), rest));
    }
    let (digits, rest) = rest.split_at_checked((first - LONG_LENGTH).into())?;
    let length = digits.iter().try_fold(0_usize, |sum, digit| sum.checked_mul(256)?.checked_add((*digit).into()))?;
    (!digits.is_empty()).then_some((tag, length, rest))
}

#[cfg(test)]
mod tests {
    use ldap3::asn1::StructureTag;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn nested(depth: usize) -> Vec<u8> {
        (0..depth).rev().flat_map(|inner| [SEQUENCE, 2 * inner as u8]).collect()
    }

    fn count(tag: &StructureTag) -> usize {
        match &tag.payload {
            PL::P(_) => 1,
            PL::C(inner) => 1 + inner.iter().map(count).sum::<usize>(),
        }
    }

    #[test]
    fn a_message_is_measured_or_refused() {
        assert_eq!(measure(&nested(DEEPEST)), Ok(DEEPEST * LEAST_COST));
        assert_eq!(measure(&nested(DEEPEST + 1)), Err(Fault::TooDeep));
        // Active Directory writes each length in four bytes.
        assert_eq!(measure(&[b"\x04\x84\0\0\0\x20", &[0; 32][..]].concat()), Ok(38));
        for broken in ["3080", "30020401", "3002040100", "30", "0489010000000000000000"] {
            assert_eq!(measure(&hex::decode(broken).unwrap()), Err(Fault::Malformed), "{broken}");
        }
    }

    proptest! {
        #![proptest_config(Config { cases: 4096, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Config::default() })]

        #[test]
        fn the_parser_finds_the_elements_that_were_measured(
            content in prop::collection::vec(prop::sample::select(&[0_u8, 0, 0, 1, 2, 4, 0x30, 0x3f, 0x80, 0x81][..]), 0..10),
        ) {
            let message = [&[SEQUENCE, content.len() as u8], &content[..]].concat();
            if let Ok(cost) = measure(&message) {
                let (rest, parsed) = parse_tag(&message).unwrap();
                prop_assert_eq!((rest.len(), count(&parsed) * LEAST_COST), (0, cost));
            }
        }
    }
}
