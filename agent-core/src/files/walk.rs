//! Going through the files beneath a place, in the order of their names.

use std::io;
use std::ops::ControlFlow;

use tokio_util::sync::CancellationToken;

use super::Refusal;
use super::root::{Place, Root, is_plain};

const MAX_VISITED: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    File,
    Folder,
    Link,
}

pub(super) struct Entry {
    pub(super) place: Place,
    pub(super) kind: Kind,
}

pub(super) struct Walk<'a> {
    pub(super) root: &'a Root,
    /// How many levels of folders to show.
    pub(super) depth: usize,
    pub(super) cancel: &'a CancellationToken,
}

impl Walk<'_> {
    /// Visits what is in the folder `path`, or that file alone. It leaves out what is hidden and
    /// follows no link that it meets. Gives notes on what else it left out.
    pub(super) fn visit(
        &self,
        path: &str,
        mut visit: impl FnMut(&Entry) -> ControlFlow<()>,
    ) -> Result<Vec<String>, Refusal> {
        let start = self.root.resolve(path)?;
        let failed = |error| Refusal::io(path, &error);
        let mut ahead = if self.root.dir.metadata(start.to_string()).map_err(failed)?.is_dir() {
            self.entries(&start).map_err(failed)?
        } else {
            vec![Entry { place: start.clone(), kind: Kind::File }]
        };
        let (mut notes, mut visited, mut unreadable) = (Vec::new(), 0, 0);
        while let Some(entry) = ahead.pop() {
            if self.cancel.is_cancelled() {
                return Err(Refusal::new("The call was cancelled."));
            }
            visited += 1;
            if visited > MAX_VISITED {
                notes
                    .push(format!("[Stopped after {MAX_VISITED} names. Choose a smaller folder.]"));
                break;
            }
            // Through a link, the entry has another path than its own, which a pattern may name.
            let beneath = &entry.place.names[start.names.len()..];
            if start.has_links
                && self.root.resolve(&format!("{path}/{}", beneath.join("/"))).is_err()
            {
                continue;
            }
            if visit(&entry).is_break() {
                break;
            }
            if entry.kind == Kind::Folder && beneath.len() < self.depth {
                match self.entries(&entry.place) {
                    Ok(entries) => ahead.extend(entries),
                    Err(_) => unreadable += 1,
                }
            }
        }
        if unreadable > 0 {
            notes.push(format!("[Folders that could not be opened: {unreadable}.]"));
        }
        Ok(notes)
    }

    /// The last name comes first.
    fn entries(&self, folder: &Place) -> io::Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for entry in self.root.open_folder(&folder.names)?.entries()? {
            let entry = entry?;
            // No call could name the others.
            let Some(name) = entry.file_name().into_string().ok().filter(|it| is_plain(it)) else {
                continue;
            };
            let kind = match entry.file_type()? {
                it if it.is_symlink() => Kind::Link,
                it if it.is_dir() => Kind::Folder,
                _ => Kind::File,
            };
            let mut place = folder.clone();
            place.names.push(name);
            if !self.root.hidden.matches(&place.names) {
                entries.push(Entry { place, kind });
            }
        }
        entries.sort_unstable_by(|a, b| b.place.names.last().cmp(&a.place.names.last()));
        Ok(entries)
    }
}
