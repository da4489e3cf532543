//! The state folder: its lock, its format version, and the small files beside history and sled.

use std::{
    fs::{self, DirBuilder, File, OpenOptions, TryLockError},
    io::{self, ErrorKind, Write},
    os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

/// Raised only when an older release could misread the folder.
const FORMAT: u32 = 1;

#[derive(Debug, thiserror::Error)]
pub enum FolderError {
    #[error("another Trapline is using the state folder {0}; stop it, or set another `state_dir`")]
    InUse(PathBuf),
    #[error(
        "the state folder {0} has format {1}, and this release reads up to format {FORMAT}; \
         it was left untouched: upgrade Trapline, or set another `state_dir`"
    )]
    Newer(PathBuf, String),
    #[error(
        "cannot use the state folder {0}: {1}; let this user write there, or set another `state_dir`"
    )]
    Io(PathBuf, io::Error),
}

/// A state folder that this process alone may write to, for as long as this lives.
#[derive(Debug)]
pub struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self, FolderError> {
        let failed = |error| FolderError::Io(path.into(), error);
        let format = match fs::read_to_string(path.join("format")) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            read => Some(read.map_err(failed)?),
        };
        if let Some(format) = format.as_deref().map(str::trim)
            && !format.parse().is_ok_and(|format: u32| format <= FORMAT)
        {
            return Err(FolderError::Newer(
                path.into(),
                crate::model::clip(format, 20).into(),
            ));
        }
        // It holds all that devices said, which is for the daemon's user alone.
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path.join("history"))
            .map_err(failed)?;
        let lock = private_file()
            .truncate(false)
            .open(path.join("lock"))
            .map_err(failed)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => return Err(FolderError::InUse(path.into())),
            locked => locked.map_err(|error| failed(error.into()))?,
        }
        let folder = Self {
            path: path.into(),
            _lock: lock,
        };
        if format.is_none() {
            folder
                .write("format", &format!("{FORMAT}\n"))
                .map_err(failed)?;
        }
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn history(&self) -> PathBuf {
        self.path.join("history")
    }

    pub(super) fn database(&self) -> PathBuf {
        self.path.join("state")
    }

    /// Replaces a small file, whole or not at all. Only its owner can read it.
    pub fn write(&self, name: &str, text: &str) -> io::Result<()> {
        let draft = self.path.join(format!("{name}.new"));
        let mut file = private_file().truncate(true).open(&draft)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(draft, self.path.join(name))?;
        sync_folder(&self.path)
    }

    /// Counts this start, and returns the SNMP engine ID with its boot count. The first start takes
    /// `new_id` as the ID.
    pub fn boot(&self, new_id: Vec<u8>) -> io::Result<(Vec<u8>, u32)> {
        let path = self.path.join("engine");
        let line = |id: &[u8], boots: u32| format!("{} {boots:010}\n", hex::encode(id));
        let text = fs::read_to_string(&path).unwrap_or_default();
        let known = text
            .trim()
            .split_once(' ')
            .and_then(|(id, boots)| hex::decode(id).ok().zip(boots.parse::<u32>().ok()));
        let Some((id, boots)) = known else {
            self.write("engine", &line(&new_id, 1))?;
            return Ok((new_id, 1));
        };
        // In place and within one sector: that is atomic, and works on a full disk.
        let boots = boots.saturating_add(1);
        let file = OpenOptions::new().write(true).open(path)?;
        file.write_all_at(line(&id, boots).as_bytes(), 0)?;
        file.sync_data()?;
        Ok((id, boots))
    }
}

pub(super) fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).create(true).mode(0o600);
    options
}

/// Makes the names in a folder durable.
pub(super) fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}
