//! The daemon's address and token, as files in the state folder, where commands find them.

use std::{
    fs::{self, File, TryLockError},
    io::{self, ErrorKind},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use crate::{model::Secret, store::Folder};

const ADDRESS: &str = "http";
const TOKEN: &str = "token";
const RELOAD_TOKEN: &str = "reload-token";
const TOKEN_BYTES: usize = 24;

/// The daemon's own token, generated if need be. It outlasts restarts, so that browsers and scripts
/// can keep it.
pub(super) fn keep_token(folder: &Folder) -> Result<Secret, getrandom::Error> {
    // A token that every user could read, or that is short, is replaced.
    let is_private = fs::metadata(folder.path().join(TOKEN))
        .is_ok_and(|file| file.permissions().mode() & 0o007 == 0);
    if is_private
        && let Ok(token) = read_token(folder.path())
        && token.expose().len() >= TOKEN_BYTES
    {
        return Ok(token);
    }

    let token = random_token()?;
    if let Err(error) = folder.write(TOKEN, &format!("{token}\n")) {
        tracing::warn!(
            "cannot save the API's token: {error}; to make changes, set `token` under [http]"
        );
    }
    Ok(Secret::new(&token))
}

/// A token that can only ask for a reload, and only of this run.
pub(super) fn new_reload_token(folder: &Folder) -> Result<Secret, getrandom::Error> {
    let token = random_token()?;
    if folder.write(RELOAD_TOKEN, &format!("{token}\n")).is_err() {
        // The command then uses the API's token, and not that of the last run.
        fs::remove_file(folder.path().join(RELOAD_TOKEN)).ok();
    }
    Ok(Secret::new(&token))
}

fn random_token() -> Result<String, getrandom::Error> {
    let mut random = [0; TOKEN_BYTES];
    getrandom::fill(&mut random)?;
    Ok(hex::encode(random))
}

pub fn read_token(state_dir: &Path) -> io::Result<Secret> {
    read_secret(&state_dir.join(TOKEN))
}

pub fn read_reload_token(state_dir: &Path) -> io::Result<Secret> {
    read_secret(&state_dir.join(RELOAD_TOKEN))
}

fn read_secret(path: &Path) -> io::Result<Secret> {
    fs::read_to_string(path).map(|text| Secret::new(text.trim()))
}

/// Saves the address, and returns its file, locked.
///
/// The address is valid only while that lock is held. So no command hands the token to whatever has
/// taken the port since the daemon died.
pub(super) fn publish(folder: &Folder, address: SocketAddr) -> Option<File> {
    match write_and_lock(folder, address) {
        Ok(file) => Some(file),
        Err(error) => {
            tracing::warn!("cannot save the API's address: {error}; commands may need --url");
            // Left unlocked, the file would tell commands that the daemon has stopped.
            fs::remove_file(folder.path().join(ADDRESS)).ok();
            None
        }
    }
}

fn write_and_lock(folder: &Folder, address: SocketAddr) -> io::Result<File> {
    folder.write(ADDRESS, &format!("{address}\n"))?;
    let file = File::open(folder.path().join(ADDRESS))?;
    file.lock()?;
    Ok(file)
}

/// Where the daemon with this state folder listens. None if it has stopped.
pub fn read_address(state_dir: &Path) -> io::Result<Option<SocketAddr>> {
    let file = File::open(state_dir.join(ADDRESS))?;
    match file.try_lock_shared() {
        // A running daemon would hold the lock.
        Ok(()) => Ok(None),
        Err(TryLockError::WouldBlock) => {
            let address = io::read_to_string(file)?.trim().parse();
            address
                .map(Some)
                .map_err(|error| io::Error::new(ErrorKind::InvalidData, error))
        }
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// Where to connect, on this host, to a server that is bound to `address`.
pub fn reachable(mut address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    address
}
