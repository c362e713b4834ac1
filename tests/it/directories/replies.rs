//! Replies that no directory should send.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use super::run;
use super::slapd::{BASE, Slapd, make_certificate};
use super::states::person;
use crate::support::Home;

/// An element of BER.
pub(crate) fn element(tag: u8, content: &[u8]) -> Vec<u8> {
    [&[tag, 0x84], &(content.len() as u32).to_be_bytes()[..], content].concat()
}

/// Enough levels to overflow the stack of a parser that recurses.
pub(crate) fn nested() -> Vec<u8> {
    (0..40_000_u32).rev().flat_map(|inner| [&[0x30, 0x84], &(6 * inner).to_be_bytes()[..]].concat()).collect()
}

/// A message with the result "success".
pub(crate) fn success(id: u8, operation: u8, controls: &[u8]) -> Vec<u8> {
    element(0x30, &[&[2, 1, id], &element(operation, b"\x0a\x01\0\x04\0\x04\0")[..], controls].concat())
}

/// Runs `talk` for each connection. Returns the address.
pub(crate) fn listen(talk: impl Fn(TcpStream) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || listener.incoming().flatten().for_each(talk));
    address
}

/// Sends what `reply` makes of the id and the operation of each request.
pub(crate) fn answer(mut client: impl Read + Write, reply: impl Fn(u8, u8) -> Vec<u8>) {
    let mut request = [0; 8192];
    while let Ok(1..) = client.read(&mut request) {
        let id_at = request.windows(2).position(|bytes| bytes == [2, 1]).unwrap();
        if client.write_all(&reply(request[id_at + 2], request[id_at + 3])).is_err() {
            return;
        }
    }
}

#[test]
fn a_deeply_nested_reply_is_refused_with_or_without_tls() {
    let home = Home::new();
    let certificate = make_certificate(home.path());
    let [chain, key] = [certificate, home.path().join("server.key")].map(|file| std::fs::read(file).unwrap());
    let tls = native_tls::TlsAcceptor::new(native_tls::Identity::from_pkcs8(&chain, &key).unwrap()).unwrap();
    let encrypted = move |client| answer(tls.accept(client).unwrap(), |_, _| nested());
    let plain = listen(|client| answer(client, |_, _| nested()));
    let at_once = listen(encrypted.clone());
    let upgraded = listen(move |mut client| {
        client.read_exact(&mut [0; 31]).and_then(|()| client.write_all(&success(1, 0x78, &[]))).unwrap();
        encrypted(client);
    });
    let paging = element(0x30, &[element(4, b"1.2.840.113556.1.4.319"), element(4, &nested())].concat());
    let in_control = listen(move |client| answer(client, |id, _| success(id, 0x65, &element(0xa0, &paging))));
    for (url, cause) in [
        (format!("ldap://{plain}"), "nested more deeply"),
        (format!("ldaps://{at_once}"), "nested more deeply"),
        (format!("ldap://{upgraded} --start-tls"), "nested more deeply"),
        (format!("ldap://{plain} --start-tls"), "its answer to StartTLS is not LDAP"),
        (format!("ldap://{in_control}"), "its control for paging is not LDAP"),
    ] {
        let line = format!("directory add --preset openldap --base-dn {BASE} --ca-file server.crt --url {url}");
        run(&home, &line, &[], "").refused(cause);
    }
}

#[test]
fn the_answer_to_one_request_is_bounded_by_a_setting() {
    let title = format!("title: {}", "x".repeat(3000));
    let people = (0..10).map(|number| person(&format!("u{number}"), &title));
    let (home, slapd) = (Home::new(), Slapd::start(&String::from_iter(people), ""));
    let settings = "--set reply_size=16KiB --set users.attributes.title=title";
    home.ok(&format!("directory add --preset openldap --url {} --base-dn {BASE} {settings}", slapd.url()));
    run(&home, "user list", &[], "").refused("larger than the limit of 16 KiB (reply_size)");
    home.ok("directory set --set page_size=3");
    assert!(run(&home, "user list", &[], "").success().contains("u9"));
}
