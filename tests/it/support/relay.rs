//! A TCP relay on loopback, which stands for the network between a process and its database.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::eventually;

pub(crate) struct Relay {
    /// The database's URL, with the relay's port.
    pub(crate) url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// Before each piece that the client sends.
    delay: Duration,
    /// The port to which new connections go.
    target: u16,
    /// New connections are closed at once.
    is_refusing: bool,
    /// New connections are taken, and nothing passes.
    is_swallowing: bool,
    links: Vec<Arc<Link>>,
    /// The connection that sends this text next is held, before the text has passed.
    hold_at: Option<&'static str>,
    held: Option<Arc<Link>>,
    sent: Vec<String>,
}

struct Link {
    sockets: [TcpStream; 2],
    is_held: AtomicBool,
    /// Nothing passes any more, not even the end of the stream.
    is_silent: AtomicBool,
}

impl Relay {
    pub(crate) fn to(database: &str) -> Self {
        let mut url = url::Url::parse(database).unwrap();
        let target = url.port().unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let state = Arc::new(Mutex::new(State { target, ..State::default() }));
        let shared = state.clone();
        std::thread::spawn(move || listener.incoming().flatten().for_each(|client| accept(client, &shared)));
        Self { url: url.into(), state }
    }

    pub(crate) fn delay(&self, delay: Duration) {
        self.state.lock().unwrap().delay = delay;
    }

    /// As when a firewall forgets its connections. New ones work.
    pub(crate) fn silence_open_connections(&self) {
        self.state.lock().unwrap().links.iter().for_each(|link| link.is_silent.store(true, Ordering::SeqCst));
    }

    /// As when the database hangs.
    pub(crate) fn silence_all(&self) {
        self.state.lock().unwrap().is_swallowing = true;
        self.silence_open_connections();
    }

    /// Closes all connections, and refuses new ones.
    pub(crate) fn cut(&self) {
        let mut state = self.state.lock().unwrap();
        state.is_refusing = true;
        state.links.drain(..).for_each(|link| link.close());
    }

    pub(crate) fn mend(&self) {
        let mut state = self.state.lock().unwrap();
        state.is_refusing = false;
        state.is_swallowing = false;
    }

    /// As when a name or a virtual address moves to another server.
    pub(crate) fn move_to(&self, port: u16) {
        self.cut();
        self.state.lock().unwrap().target = port;
        self.mend();
    }

    pub(crate) fn hold_at(&self, text: &'static str) {
        self.state.lock().unwrap().hold_at = Some(text);
    }

    pub(crate) fn wait_until_held(&self) {
        eventually("the relay holds a connection", || self.state.lock().unwrap().held.is_some());
    }

    pub(crate) fn release(&self) {
        self.state.lock().unwrap().held.take().unwrap().is_held.store(false, Ordering::SeqCst);
    }

    /// How many of the client's messages have held this text, since the last call.
    pub(crate) fn take_count(&self, text: &str) -> usize {
        self.state.lock().unwrap().sent.drain(..).filter(|message| message.contains(text)).count()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.cut();
    }
}

impl Link {
    fn close(&self) {
        self.is_held.store(false, Ordering::SeqCst);
        self.sockets.iter().for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
    }
}

fn accept(client: TcpStream, state: &Arc<Mutex<State>>) {
    let mut locked = state.lock().unwrap();
    let Some(server) = TcpStream::connect(("127.0.0.1", locked.target)).ok().filter(|_| !locked.is_refusing) else {
        return;
    };
    let sockets = [client, server];
    sockets.iter().for_each(|socket| socket.set_nodelay(true).unwrap_or_default());
    let link = Arc::new(Link { sockets, is_held: false.into(), is_silent: locked.is_swallowing.into() });
    locked.links.push(link.clone());
    for from in 0..2 {
        let link = link.clone();
        let state = state.clone();
        std::thread::spawn(move || pass(&link, from, &state));
    }
}

fn pass(link: &Arc<Link>, from: usize, state: &Mutex<State>) {
    let mut buffer = vec![0; 1 << 16];
    while let Ok(size @ 1..) = (&link.sockets[from]).read(&mut buffer) {
        if from == 0 {
            inspect(link, &String::from_utf8_lossy(&buffer[..size]), state);
        }
        if !link.is_silent.load(Ordering::SeqCst) && (&link.sockets[1 - from]).write_all(&buffer[..size]).is_err() {
            break;
        }
    }
    if !link.is_silent.load(Ordering::SeqCst) {
        link.close();
    }
}

fn inspect(link: &Arc<Link>, message: &str, state: &Mutex<State>) {
    let mut locked = state.lock().unwrap();
    if locked.hold_at.take_if(|text| message.contains(*text)).is_some() {
        link.is_held.store(true, Ordering::SeqCst);
        locked.held = Some(link.clone());
    }
    locked.sent.push(message.chars().take(400).collect());
    let delay = locked.delay;
    drop(locked);
    std::thread::sleep(delay);
    while link.is_held.load(Ordering::SeqCst) {
        std::thread::sleep(Duration::from_millis(5));
    }
}
