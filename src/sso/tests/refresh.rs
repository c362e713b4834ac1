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
