//! The files that history is kept in.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use crate::model::Id;

/// A place in history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub segment: u32,
    pub offset: u64,
}

#[derive(Clone, Debug)]
pub struct Segment {
    pub number: u32,
    /// The last event of the segments before it. This is in the file's name, so the segment of an
    /// event can be found without opening any.
    pub after: Id,
    pub path: PathBuf,
}

impl Segment {
    pub fn new(folder: &Path, number: u32, after: Id) -> Self {
        Self {
            number,
            after,
            path: folder.join(format!("{number:010}-{after}.seg")),
        }
    }

    /// None if the file is not named as a segment is.
    fn from_path(path: PathBuf) -> Option<Self> {
        let name = path.file_name()?.to_str()?;
        let (number, after) = name.strip_suffix(".seg")?.split_once('-')?;
        Some(Self {
            number: number.parse().ok()?,
            after: after.parse().ok()?,
            path,
        })
    }

    /// The segments in a folder, oldest first. Other files are ignored.
    pub fn list(folder: &Path) -> io::Result<Vec<Self>> {
        let mut segments = Vec::new();
        for entry in fs::read_dir(folder)? {
            segments.extend(Self::from_path(entry?.path()));
        }

        segments.sort_by_key(|segment| segment.number);
        Ok(segments)
    }

    /// The index of the first segment that may hold `event` or a later one.
    pub fn holding(segments: &[Self], event: Id) -> usize {
        segments
            .partition_point(|segment| segment.after < event)
            .saturating_sub(1)
    }
}
