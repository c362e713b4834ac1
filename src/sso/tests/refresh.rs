use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use super::*;
use crate::federation::MetadataSource;
use crate::identity::Partition;
use crate::sso::Refresher;

#[test]
fn a_realms_slow_metadata_does_not_hold_up_another_realms() {
    let (core, server) = (Core::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    core.write(|store| store.create_partition(Partition::realm("other")));
    for (realm, id) in [("default", "urn:a"), ("default", "urn:b"), ("other", "urn:c")] {
        let url = format!("http://{}/{id}", server.local_addr().unwrap());
        let metadata = Some(MetadataSource { url, certificates: Vec::new(), valid_until: None, confined: false });
        let acs = vec![Consumer { url: "https://wiki.invalid/acs".into(), index: None }];
        core.write(|store| {
            Party { sso: Some(Sso { acs, metadata, ..Sso::default() }), ..Party::new(id) }.save(store, realm)
        });
    }
    let (clock, (note, asked)) = (core.clock.clone(), std::sync::mpsc::channel());
    std::thread::spawn(move || {
        for mut stream in server.incoming().flatten() {
            let head: Vec<_> =
                BufReader::new(&stream).lines().map_while(Result::ok).take_while(|it| !it.is_empty()).collect();
            clock.advance("11s");
            note.send(between(&head[0], "/", " ").to_owned()).unwrap();
            stream.write_all(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n").unwrap();
        }
    });
    let mut refresher = Refresher::default();
    for expected in [&["urn:a", "urn:c"][..], &["urn:b"]] {
        refresher.run(&core.services);
        let mut asked = Vec::from_iter(asked.try_iter());
        asked.sort();
        assert_eq!(asked, expected);
    }
}

#[test]
fn an_unchanged_document_is_not_sent_again_and_still_counts() {
    let core = Core::new();
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/metadata", server.local_addr().unwrap());
    let metadata = Some(MetadataSource { url, certificates: Vec::new(), valid_until: None, confined: false });
    let unread = Party { sso: Some(Sso { metadata, ..Sso::default() }), ..Party::new(WIKI) };
    let (note, heads) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let document = format!(
            "<EntityDescriptor xmlns='{}' entityID='{WIKI}'><SPSSODescriptor><AssertionConsumerService Binding='{}' \
             Location='http://127.0.0.1:1/acs'/></SPSSODescriptor></EntityDescriptor>",
            crate::federation::METADATA,
            Binding::Post.uri()
        );
        for mut stream in server.incoming().flatten() {
            let head: String =
                BufReader::new(&stream).lines().map_while(Result::ok).take_while(|it| !it.is_empty()).collect();
            let is_known = head.contains("if-none-match: W/\"1\"");
            note.send((is_known, head)).unwrap();
            let answer = if is_known {
                "304 Not Modified\r\n\r\n".into()
            } else {
                format!("200 OK\r\nETag: W/\"1\"\r\n\r\n{document}")
            };
            write!(stream, "HTTP/1.0 {answer}").unwrap();
        }
    });
    let mut refresher = Refresher::default();
    for should_be_known in [false, true, true] {
        core.write(|store| unread.clone().save_as_read(store, "default"));
        refresher.run(&core.services);
        let (is_known, head) = heads.try_recv().unwrap();
        assert_eq!(is_known, should_be_known);
        assert_says(head, "accept: application/samlmetadata+xml");
        assert_eq!(core.read(|store| Party::existing(store, "default", WIKI)).sso.unwrap().acs.len(), 1);
        core.wait("25h");
    }
}
