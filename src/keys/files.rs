//! Files in `keys/`.

use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::Path;

use crate::db::{Error, Result};

/// Writes a new file whole or not at all, and never over another.
pub(super) fn create(path: &Path, content: &[u8], mode: u32) -> Result<()> {
    let write = || -> std::io::Result<()> {
        let folder = path.parent().unwrap_or(Path::new("."));
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(content)?;
        file.as_file().set_permissions(PermissionsExt::from_mode(mode))?;
        file.as_file().sync_all()?;
        file.persist_noclobber(path)?;
        std::fs::File::open(folder)?.sync_all()
    };
    write().map_err(|error| Error::Unavailable(format!("cannot write {}: {error}", path.display())))
}

/// Reads a file that holds a secret, and warns if every user of the machine could.
pub(super) fn read_secret(path: &Path) -> Result<zeroize::Zeroizing<Vec<u8>>> {
    if path.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o007 != 0) {
        tracing::warn!("{} is open to other users; run chmod 600 on it", path.display());
    }
    crate::base::input::read_small_file(path).map(Into::into).map_err(Error::Invalid)
}
