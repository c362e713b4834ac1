//! Reading files and streams, up to a limit.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// None if there are more than `limit` bytes.
pub(crate) fn read_at_most(source: impl Read, limit: usize) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    source.take((limit as u64).saturating_add(1)).read_to_end(&mut bytes)?;
    Ok((bytes.len() <= limit).then_some(bytes))
}

/// Reads a whole file, or standard input for `-`, of at most `limit` bytes. `setting` names the limit.
pub(crate) fn read_file(path: &Path, limit: usize, setting: &str) -> Result<Vec<u8>, String> {
    let failed = |error: io::Error| format!("cannot read {}: {error}", path.display());
    let too_large = || format!("{} is larger than the limit of {limit} bytes ({setting})", path.display());
    if path.metadata().is_ok_and(|file| file.is_file() && file.len() > limit as u64) {
        return Err(too_large());
    }
    let source: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path).map_err(failed)?) };
    read_at_most(source, limit).map_err(failed)?.ok_or_else(too_large)
}

/// Reads a file of settings, keys or certificates.
pub(crate) fn read_small_file(path: &Path) -> Result<Vec<u8>, String> {
    read_file(path, 16 << 20, "the most for settings, keys and certificates")
}
