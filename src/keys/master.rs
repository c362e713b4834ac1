//! `keys/master.key` encrypts one root key in the database, under which every other secret is kept.

use zeroize::Zeroizing;

use super::{SecretKey, files, random};
use crate::base::config::Settings;
use crate::base::text::{self, from_base64, to_base64};
use crate::db::{self, Connection, Error, Result};

const ROOT_KEY: &str = "root key";

/// Returns the root key. For a new database it is made, and so is the master key if there is none.
pub(crate) fn unlock(conn: &mut Connection, settings: &Settings) -> Result<SecretKey> {
    let path = settings.keys_dir().join("master.key");
    let stored = db::meta(conn, ROOT_KEY)?;
    if !path.exists() && settings.master_key.is_none() {
        // The demo and the real database share the file, so neither may replace the other's.
        if stored.is_some() || settings.sqlite_file(!settings.demo).exists() {
            let advice = "the stored keys are encrypted with it, so restore it from a backup";
            return Err(Error::Invalid(format!("{} is missing: {advice}", path.display())));
        }
        files::create(&path, Zeroizing::new(to_base64(random::<32>()?) + "\n").as_bytes(), 0o600)?;
    }
    let origin = if settings.master_key.is_some() { "PALISADE_MASTER_KEY".into() } else { path.display().to_string() };
    let text = settings.master_key.as_ref().map(|key| Ok(key.as_bytes().to_vec().into()));
    let master = read(&text.unwrap_or_else(|| files::read_secret(&path))?, &origin)?;

    let Some(stored) = stored else {
        let root = Zeroizing::new(random::<32>()?);
        db::set_meta(conn, ROOT_KEY, &master.seal_column(ROOT_KEY, &*root)?)?;
        return Ok(SecretKey::new(&root));
    };
    let wrong = || Error::Invalid(format!("{origin} is not the key that this database was made with"));
    let root = master.open_column(ROOT_KEY, &stored).map_err(|_| wrong())?;
    Ok(SecretKey::new(root.as_slice().try_into().map_err(|_| wrong())?))
}

/// Whether [`unlock`] would take the master key. Nothing is made.
pub(crate) fn check_master_key(conn: Option<&mut Connection>, settings: &Settings) -> Result<()> {
    if let Some(conn) = conn
        && db::meta(conn, ROOT_KEY)?.is_some()
    {
        return unlock(conn, settings).map(drop);
    }
    settings.master_key.iter().try_for_each(|key| read(key.as_bytes(), "PALISADE_MASTER_KEY").map(drop))
}

fn read(file: &[u8], origin: &str) -> Result<SecretKey> {
    let bytes = Zeroizing::new(text::decode(file, None).ok().and_then(|text| from_base64(&text)).unwrap_or_default());
    let damaged = |_| Error::Invalid(format!("{origin} is damaged: it must hold 32 bytes in base64"));
    Ok(SecretKey::new(bytes.as_slice().try_into().map_err(damaged)?))
}
