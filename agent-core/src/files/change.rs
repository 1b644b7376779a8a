//! What a write would do, worked out before anything is written.

use std::sync::Mutex;

use super::disk::{self, Stored};
use super::root::{Place, Root};
use super::seen::{Knowledge, Sighting};
use super::text::{self, Text};
use super::{EditFileArgs, Refusal, WriteFileArgs, diff};
use crate::tool::lock;

/// Of two runs in this process that have read the same version, only one may replace it.
static WRITING: Mutex<()> = Mutex::new(());

pub(super) enum Request {
    Write(WriteFileArgs),
    Edit(EditFileArgs),
}

pub(super) struct Change {
    place: Place,
    old: Option<(Stored, Text)>,
    new: Text,
    bytes: Vec<u8>,
    /// What the model is told afterwards.
    report: String,
}

impl Change {
    /// Without `knowledge`, it does not matter what the model has read.
    pub(super) fn plan(
        root: &Root,
        request: &Request,
        knowledge: Option<&Knowledge>,
    ) -> Result<Self, Refusal> {
        let (Request::Write(WriteFileArgs { path, .. }) | Request::Edit(EditFileArgs { path, .. })) =
            request;
        let place = root.resolve(path)?;
        if path.ends_with(['/', '\\']) {
            return Err(Refusal::new(format!("`{path}` names a folder. Give the path of a file.")));
        }
        let stored = disk::load(root, &place)?;
        if place.is_read_only
            || stored.as_ref().is_some_and(|it| it.metadata.permissions().readonly())
        {
            return Err(Refusal::new(format!("`{path}` is read-only.")));
        }
        let text =
            stored.as_ref().map(|it| Text::decode(&place, &it.bytes, root.legacy)).transpose()?;
        if let Some(knowledge) = knowledge {
            knowledge.check(root, &place, stored.as_ref().map(|it| &*it.bytes))?;
        }
        let old = stored.zip(text);
        if let Some((stored, text)) = &old
            && !text.encode(&place).is_ok_and(|bytes| bytes == stored.bytes)
        {
            return Err(Refusal::new(format!(
                "`{place}` is not clean {}, so a write would change other bytes too.",
                text.encoding_name()
            )));
        }
        let (new, report) = match (request, &old) {
            (Request::Write(args), None) => {
                (Text::new(&args.content), format!("Created `{place}`."))
            }
            (Request::Write(args), Some((_, old))) => {
                (old.with(text::rewrite(old.raw(), &args.content)), format!("Wrote `{place}`."))
            }
            (Request::Edit(_), None) => {
                return Err(Refusal::new(format!("`{place}` does not exist.")));
            }
            (Request::Edit(args), Some((_, old))) => {
                let (raw, count) = text::replace(old.raw(), args, root.max_file_bytes)?;
                let places = if count == 1 { "place" } else { "places" };
                (old.with(raw), format!("Changed `{place}` in {count} {places}."))
            }
        };
        let bytes = new.encode(&place)?;
        disk::check_size(root, &place, bytes.len() as u64)?;
        Ok(Self { place, old, new, bytes, report })
    }

    pub(super) fn diff(&self) -> String {
        let old = self.old.as_ref().map(|(stored, text)| (&*stored.bytes, text.shown()));
        let old = old.as_ref().map(|(bytes, text)| (*bytes, text.as_str()));
        diff::unified(&self.place, old, &self.new.shown())
    }

    /// Writes the file, and gives the report for the model.
    pub(super) fn apply(self, root: &Root) -> Result<(String, Sighting), Refusal> {
        let old = self.old.as_ref().map(|(stored, _)| stored);
        let _alone = lock(&WRITING);
        disk::replace(root, &self.place, old, &self.bytes)?;
        Ok((self.report, Sighting::written(root, &self.place, &self.bytes)))
    }
}
