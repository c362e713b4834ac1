//! A gateway between two raw sockets. The test plays both the caller and the backend, so it decides the order of events.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use crate::support::{Home, Server, eventually};

/// Where the gateway serves the backend's `/base`.
pub(crate) const API: &str = "/apiman-gateway/test/raw/1";

pub(crate) struct Rig {
    pub(crate) server: Server,
    pub(crate) backend: TcpListener,
    _home: Home,
}

/// One end of a connection.
pub(crate) struct Wire(BufReader<TcpStream>);

/// A request line or a status line, and the headers with their names in lower case.
#[derive(Debug)]
pub(crate) struct Head {
    pub(crate) line: String,
    headers: Vec<(String, String)>,
}

/// Publishes a backend at `API`, with no policy.
pub(crate) fn publish(home: &Home, endpoint: &str) {
    home.apply(&format!(
        "[[apis]]\norganization = 'test'\nid = 'raw'\nversion = '1'\npublic = true\nendpoint = '{endpoint}'"
    ));
}

impl Rig {
    pub(crate) fn new(home: Home) -> Self {
        let backend = TcpListener::bind("127.0.0.1:0").unwrap();
        backend.set_nonblocking(true).unwrap();
        publish(&home, &format!("http://{}/base", backend.local_addr().unwrap()));
        Self { server: home.serve(), backend, _home: home }
    }

    /// Connects to the gateway, and sends a request head.
    pub(crate) fn call(&self, method: &str, rest: &str, headers: &str) -> Wire {
        let mut caller = Wire::new(TcpStream::connect(self.server.gateway.trim_start_matches("http://")).unwrap());
        caller.request(method, rest, headers);
        caller
    }

    /// The gateway's next connection to the backend, and the head of its request.
    #[track_caller]
    pub(crate) fn accept(&self) -> (Wire, Head) {
        let mut accepted = None;
        eventually("the gateway calls the backend", || {
            accepted = self.backend.accept().ok();
            accepted.is_some()
        });
        let mut wire = Wire::new(accepted.unwrap().0);
        let head = wire.head();
        (wire, head)
    }
}

impl Wire {
    fn new(stream: TcpStream) -> Self {
        stream.set_nonblocking(false).unwrap();
        // Only so that a broken gateway fails a test, and does not hang it.
        stream.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        Self(BufReader::new(stream))
    }

    pub(crate) fn send(&mut self, text: &str) {
        self.0.get_mut().write_all(text.as_bytes()).unwrap();
    }

    /// Sends a request head. Each of the `headers` ends with its line break.
    pub(crate) fn request(&mut self, method: &str, rest: &str, headers: &str) {
        self.send(&format!("{method} {API}{rest} HTTP/1.1\r\nHost: api.invalid\r\n{headers}\r\n"));
    }

    /// Sends a response head that keeps the gateway from using the connection again.
    pub(crate) fn respond(&mut self, status: &str, headers: &str) {
        self.send(&format!("HTTP/1.1 {status}\r\nConnection: close\r\n{headers}\r\n"));
    }

    #[track_caller]
    pub(crate) fn head(&mut self) -> Head {
        let line = self.line();
        let lines = std::iter::repeat_with(|| self.line()).take_while(|line| !line.is_empty());
        let headers = lines.map(|line| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.into())));
        Head { line, headers: headers.map(Option::unwrap).collect() }
    }

    #[track_caller]
    pub(crate) fn take(&mut self, length: usize) -> String {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).unwrap();
        String::from_utf8(bytes).unwrap()
    }

    /// The next chunk of a chunked body. The last one is empty.
    #[track_caller]
    pub(crate) fn chunk(&mut self) -> String {
        let length = usize::from_str_radix(&self.line(), 16).unwrap();
        let chunk = self.take(length);
        assert_eq!(self.line(), "");
        chunk
    }

    /// What is left of a chunked body.
    pub(crate) fn chunks(&mut self) -> String {
        std::iter::repeat_with(|| self.chunk()).take_while(|chunk| !chunk.is_empty()).collect()
    }

    /// All that comes until the other end closes or resets the connection.
    #[track_caller]
    pub(crate) fn rest(&mut self) -> String {
        let mut bytes = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut bytes) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
        }
        String::from_utf8(bytes).unwrap()
    }

    #[track_caller]
    fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line.strip_suffix("\r\n").expect("the connection was closed").into()
    }
}

impl Head {
    pub(crate) fn status(&self) -> &str {
        self.line.split(' ').nth(1).unwrap()
    }

    pub(crate) fn all(&self, name: &str) -> Vec<&str> {
        self.headers.iter().filter(|(found, _)| found == name).map(|(_, value)| &**value).collect()
    }
}
