//! Finding the socket of a connection to PostgreSQL, which diesel does not give out.
//!
//! Each connection asks libpq for a TCP_USER_TIMEOUT of its own, a few milliseconds apart from the others. That marks it
//! among the process's sockets.

use std::time::Duration;

/// Makes whoever waits on the socket with this mark fail at once. False if there is none, as with a Unix socket.
#[cfg(target_os = "linux")]
pub(super) fn shut_down(mark: Duration) -> bool {
    let Ok(open_files) = std::fs::read_dir("/proc/self/fd") else { return false };
    // Closing a copy of any other file would release this process's locks on it.
    let is_socket = |entry: &std::fs::DirEntry| {
        std::fs::read_link(entry.path()).is_ok_and(|target| target.to_string_lossy().starts_with("socket:"))
    };
    let numbers = open_files.flatten().filter(is_socket).filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let mut marked = numbers.filter_map(copy_of).filter(|socket| socket.tcp_user_timeout().ok() == Some(Some(mark)));
    marked.next().is_some_and(|socket| socket.shutdown(std::net::Shutdown::Both).is_ok())
}

#[cfg(not(target_os = "linux"))]
pub(super) fn shut_down(_mark: Duration) -> bool {
    false
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "libpq owns the descriptor")]
fn copy_of(number: std::os::fd::RawFd) -> Option<socket2::Socket> {
    // SAFETY: the number is only duplicated. If it has been closed meanwhile that fails, and if it has been given to
    // another file we get a copy of that one. The mark is read from the copy, which is ours and cannot change.
    let borrowed = unsafe { std::os::fd::BorrowedFd::borrow_raw(number) };
    Some(borrowed.try_clone_to_owned().ok()?.into())
}
