//! Reading a whole file, and replacing one atomically.

use std::io::{self, ErrorKind, Read as _, Write as _};

use cap_fs_ext::{FollowSymlinks, OpenOptionsFollowExt as _, OpenOptionsSyncExt as _};
use cap_std::fs::{Dir, File, Metadata, OpenOptions};
use cap_tempfile::TempFile;

use super::Refusal;
use super::root::{Place, Root};

pub(super) struct Stored {
    pub(super) bytes: Vec<u8>,
    pub(super) metadata: Metadata,
}

/// `None` if there is no such file.
pub(super) fn load(root: &Root, place: &Place) -> Result<Option<Stored>, Refusal> {
    let no_file =
        || Refusal::new(format!("`{place}` is a folder or a special file, not a text file."));
    let (name, folders) = place.names.split_last().ok_or_else(no_file)?;
    let (file, metadata) = match root.open_folder(folders).and_then(|dir| open(&dir, name)) {
        Ok(opened) => opened.ok_or_else(no_file)?,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(Refusal::io(place, &error)),
    };
    check_size(root, place, metadata.len())?;
    let mut bytes = Vec::new();
    let mut file = file.take(root.max_file_bytes.saturating_add(1));
    file.read_to_end(&mut bytes).map_err(|error| Refusal::io(place, &error))?;
    check_size(root, place, bytes.len() as u64)?;
    Ok(Some(Stored { bytes, metadata }))
}

pub(super) fn check_size(root: &Root, place: &Place, bytes: u64) -> Result<(), Refusal> {
    let limit = root.max_file_bytes;
    if bytes <= limit {
        return Ok(());
    }
    Err(Refusal::new(format!(
        "At {bytes} bytes, `{place}` is too large for these tools: `max_file_bytes` is {limit}."
    )))
}

/// `None` if it is not an ordinary file. Merely opening a pipe or a device can have effects.
fn open(dir: &Dir, name: &str) -> io::Result<Option<(File, Metadata)>> {
    if !dir.symlink_metadata(name)?.is_file() {
        return Ok(None);
    }
    // Something else may have taken its place since.
    let mut options = OpenOptions::new();
    options.read(true).follow(FollowSymlinks::No).nonblock(true);
    let file = dir.open_with(name, &options)?;
    let metadata = file.metadata()?;
    Ok(metadata.is_file().then_some((file, metadata)))
}

/// Puts `bytes` in the place of `old`, unless the file is no longer that.
pub(super) fn replace(
    root: &Root,
    place: &Place,
    old: Option<&Stored>,
    bytes: &[u8],
) -> Result<(), Refusal> {
    let failed = |error| Refusal::new(format!("`{place}` was not written: {error}."));
    let (name, folders) =
        place.names.split_last().ok_or_else(|| failed(ErrorKind::IsADirectory.into()))?;
    let dir = root.create_folder(folders).map_err(failed)?;
    let mut new = TempFile::new(&dir).map_err(failed)?;
    if let Some(old) = old {
        copy_rights(&old.metadata, new.as_file()).map_err(failed)?;
    }
    new.write_all(bytes).and_then(|()| new.as_file().sync_all()).map_err(failed)?;
    // Syncing is slow, so look once more at the last moment.
    if load(root, place)?.as_ref().map(|now| &now.bytes) != old.map(|old| &old.bytes) {
        return Err(super::seen::changed(place));
    }
    new.replace(name).map_err(failed)
}

fn copy_rights(old: &Metadata, new: &File) -> io::Result<()> {
    #[cfg(unix)]
    {
        use cap_std::fs::MetadataExt as _;

        let made = new.metadata()?;
        if (made.uid(), made.gid()) != (old.uid(), old.gid()) {
            std::os::unix::fs::fchown(new, Some(old.uid()), Some(old.gid())).map_err(|error| {
                io::Error::new(error.kind(), format!("its owner cannot be kept ({error})"))
            })?;
        }
    }
    new.set_permissions(old.permissions())
}
