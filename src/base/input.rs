//! Reading files, streams and JSON, up to a limit.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::de::DeserializeOwned;

/// What any JSON may weigh, and how many bytes of text allow for one more.
const FREE_JSON_WEIGHT: usize = 1 << 18;
const BYTES_PER_JSON_WEIGHT: usize = 3;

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

/// Parses JSON from outside, unless its tree would take far more memory than its text.
pub(crate) fn json<T: DeserializeOwned>(text: impl AsRef<[u8]>) -> serde_json::Result<T> {
    let text = text.as_ref();
    check_json_density(text).map_err(serde::de::Error::custom)?;
    serde_json::from_slice(text)
}

/// A value takes 72 bytes and a list or an object several hundred, so `[[0],[0],..]` grows a hundredfold.
pub(crate) fn check_json_density(text: &[u8]) -> Result<(), &'static str> {
    if json_weight(text) > FREE_JSON_WEIGHT + text.len() / BYTES_PER_JSON_WEIGHT {
        return Err("it has too many lists, objects and values for its size");
    }
    Ok(())
}

/// Roughly the memory that the tree takes, in values.
fn json_weight(text: &[u8]) -> usize {
    let mut weight = 0;
    let mut is_in_string = false;
    let mut bytes = text.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => is_in_string = !is_in_string,
            b'\\' => drop(bytes.next()),
            b'[' | b'{' if !is_in_string => weight += 4,
            b',' if !is_in_string => weight += 1,
            _ => {}
        }
    }
    weight
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn only_json_that_is_both_large_and_dense_is_refused() {
        let list = |item: &str, count| json::<Value>(format!("[{}0]", item.repeat(count)));
        assert!(list("[[0]],", 10_000).is_ok());
        assert!(list(r#"{"id":1,"name":"ab"},"#, 100_000).is_ok());
        assert!(list(r#""\"[[[[[[","#, 100_000).is_ok());
        assert!(list("[[0]],", 100_000).unwrap_err().to_string().contains("too many lists"));
    }
}
