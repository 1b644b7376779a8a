//! Fields of an answer that this crate does not know. They are stored with their part, and go back
//! to the vendor as they came.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Error;
use serde_json::value::RawValue;

use super::{Allowance, Scan, Writer};
use crate::message::Json;
use crate::provider::Quirk;

#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Unknown(BTreeMap<String, Json>);

impl Unknown {
    /// The fields of the object `json` that are neither `known` nor null.
    pub(crate) fn of(json: &RawValue, known: &[&str]) -> Result<Self, Error> {
        let mut unknown = Self::default();
        Scan::object(json.get(), |scan, key| {
            if known.contains(&key) { scan.skip() } else { unknown.read(scan, key) }
        })?;
        Ok(unknown)
    }

    /// Keeps the value that `scan` is at.
    pub(crate) fn read(&mut self, scan: &mut Scan<'_>, key: &str) -> Result<(), Error> {
        if let Some(value) = scan.optional::<&RawValue>()? {
            self.0.insert(key.to_owned(), value.into());
        }
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds the fields to the object that is being written.
    pub(crate) fn write(&self, out: &mut Writer<'_>) {
        if out.target.has(Quirk::KnownFieldsOnly) {
            return;
        }
        for (key, value) in &self.0 {
            out.raw(",").json(key).raw(":").raw(value.as_str());
        }
    }
}

/// Unknown fields that arrive over several events, as JSON text.
#[derive(Default)]
pub(crate) struct Gathered(BTreeMap<String, String>);

impl Gathered {
    /// A string goes on, unless it repeats. Anything else is replaced.
    pub(crate) fn add(&mut self, fields: &Unknown, allowance: &Allowance) {
        for (key, value) in &fields.0 {
            let value = value.as_str();
            match (self.0.get_mut(key), value.strip_prefix('"')) {
                (Some(known), Some(more)) if known.starts_with('"') && known != value => {
                    known.pop();
                    known.push_str(more);
                }
                (Some(known), _) => value.clone_into(known),
                (None, _) => {
                    allowance.keep_object();
                    self.0.insert(key.clone(), value.to_owned());
                }
            }
        }
    }

    pub(crate) fn finish(self) -> Unknown {
        let fields = self.0.into_iter();
        Unknown(fields.filter_map(|(key, text)| Some((key, Json::from_text(text).ok()?))).collect())
    }
}
