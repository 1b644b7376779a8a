//! What some of a vendor's models need, by their names.

mod built_in;

use super::{Quirk, Vendor};
use crate::model::ReasoningEffort;

/// What holds for those models of a [`Vendor`] whose names match a pattern.
///
/// ```
/// use agent_core::model::ReasoningEffort::{High, Off};
/// use agent_core::provider::{ModelRule, Protocol, Quirk, Vendor};
///
/// let acme = Vendor::new("acme", Protocol::OpenAiChat, "https://llm.acme.example/v1")
///     .rule(ModelRule::new("*-mini").quirk(Quirk::NoImages).max_stop_sequences(2))
///     .rule(ModelRule::new("sage-*").efforts([(Off, "none"), (High, "deep")]))
///     .rule(ModelRule::new("support-bot").behaves_like("gpt-5"));
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct ModelRule {
    pattern: String,
    added_quirks: u64,
    removed_quirks: u64,
    like: Option<String>,
    takes: Takes,
}

/// What a model takes, as far as rules say.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Takes {
    pub(super) efforts: Option<Vec<(ReasoningEffort, String)>>,
    pub(super) stop_sequences: Option<usize>,
    pub(super) image_side: Option<u32>,
    pub(super) image_bytes: Option<usize>,
}

impl ModelRule {
    /// A rule for the names that match `pattern`, in which `*` stands for any text.
    pub fn new(pattern: impl Into<String>) -> Self {
        let (pattern, takes) = (pattern.into(), Takes::default());
        Self { pattern, added_quirks: 0, removed_quirks: 0, like: None, takes }
    }

    /// Adds a quirk.
    pub fn quirk(mut self, quirk: Quirk) -> Self {
        self.added_quirks |= quirk.bit();
        self.removed_quirks &= !quirk.bit();
        self
    }

    /// Removes a quirk that the vendor or an earlier rule has.
    pub fn without_quirk(mut self, quirk: Quirk) -> Self {
        self.removed_quirks |= quirk.bit();
        self
    }

    /// Lists the reasoning efforts that the models take, with the server's name for each. Any
    /// other is left out, with a warning.
    pub fn efforts<'a>(
        mut self,
        efforts: impl IntoIterator<Item = (ReasoningEffort, &'a str)>,
    ) -> Self {
        let efforts = efforts.into_iter().map(|(effort, name)| (effort, name.to_owned()));
        self.takes.efforts = Some(efforts.collect());
        self
    }

    /// Limits the stop sequences. Further ones are left out, with a warning.
    pub fn max_stop_sequences(mut self, most: usize) -> Self {
        self.takes.stop_sequences = Some(most);
        self
    }

    /// Limits an image's width and height. A larger image becomes a note, with a warning.
    pub fn max_image_side(mut self, pixels: u32) -> Self {
        self.takes.image_side = Some(pixels);
        self
    }

    /// Limits an image's size before base64. A larger image becomes a note, with a warning.
    pub fn max_image_bytes(mut self, bytes: usize) -> Self {
        self.takes.image_bytes = Some(bytes);
        self
    }

    /// Gives the models the built-in treatment of `model`. This suits a deployment or an alias
    /// whose own name says nothing.
    pub fn behaves_like(mut self, model: impl Into<String>) -> Self {
        self.like = Some(model.into());
        self
    }

    fn matches(&self, name: &str) -> bool {
        let mut pieces = self.pattern.split('*');
        let Some(mut rest) = name.strip_prefix(pieces.next().unwrap_or_default()) else {
            return false;
        };
        let Some(last) = pieces.next_back() else { return rest.is_empty() };
        for piece in pieces {
            let Some((_, after)) = rest.split_once(piece) else { return false };
            rest = after;
        }
        rest.ends_with(last)
    }
}

/// Gives `vendor` the quirks of `model`. Returns the name by which the model is known, and what it
/// takes.
pub(super) fn apply(vendor: &mut Vendor, model: &str) -> (String, Takes) {
    let mut own = std::mem::take(&mut vendor.rules);
    own.retain(|rule| rule.matches(model));
    let known_as = own.iter().rev().find_map(|rule| rule.like.as_deref()).unwrap_or(model);
    let known_as = without_prefix(known_as).to_owned();
    let built_in =
        built_in::rules(vendor.name()).into_iter().filter(|rule| rule.matches(&known_as));
    let mut takes = Takes::default();
    for rule in built_in.chain(own) {
        vendor.quirks = (vendor.quirks | rule.added_quirks) & !rule.removed_quirks;
        takes = Takes {
            efforts: rule.takes.efforts.or(takes.efforts),
            stop_sequences: rule.takes.stop_sequences.or(takes.stop_sequences),
            image_side: rule.takes.image_side.or(takes.image_side),
            image_bytes: rule.takes.image_bytes.or(takes.image_bytes),
        };
    }
    (known_as, takes)
}

/// The name without what fine-tuning, Google or Bedrock put before it.
fn without_prefix(model: &str) -> &str {
    let name = model.trim_start_matches("ft:").trim_start_matches("models/");
    name.split_once("openai.").map_or(name, |(_, name)| name)
}
