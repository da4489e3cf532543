//! A disk that a test can fill. Mounting it takes root.

use std::{fs, path::PathBuf, process::Command};

use super::Ran;

pub struct SmallDisk(PathBuf);

impl SmallDisk {
    pub fn mount(path: PathBuf) -> Self {
        fs::create_dir(&path).unwrap();
        Ran::of(
            Command::new("mount")
                .args(["-t", "tmpfs", "-o", "size=16m", "tmpfs"])
                .arg(&path),
        )
        .ok();
        Self(path)
    }

    pub fn fill(&self) {
        assert!(fs::write(self.0.join("ballast"), vec![1; 17 << 20]).is_err());
    }

    pub fn clear(&self) {
        fs::remove_file(self.0.join("ballast")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        Command::new("umount")
            .arg("--lazy")
            .arg(&self.0)
            .status()
            .ok();
    }
}
