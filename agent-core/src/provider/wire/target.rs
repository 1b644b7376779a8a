use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use super::Family;
use super::recovery::Memory;
use crate::message::{Json, ProviderData};
use crate::model::ReasoningEffort;
use crate::provider::rule::{self, Takes};
use crate::provider::{Protocol, Quirk, Vendor, converse};

/// Whom a request is written for.
#[derive(Clone)]
pub(crate) struct Target {
    /// With the quirks of this model.
    pub(in crate::provider) vendor: Vendor,
    pub(crate) model: String,
    /// What the server calls the model, if that is not its name.
    pub(crate) deployment: Option<String>,
    /// The name that says what the model takes.
    pub(crate) known_as: String,
    pub(crate) family: Family,
    pub(in crate::provider) takes: Takes,
    pub(super) memory: Arc<Memory>,
    /// The key of cached bytes. It covers all that they depend on, and is the same for all clients
    /// and nearly all models of a vendor.
    pub(super) dialect: u64,
}

impl Target {
    pub(crate) fn new(mut vendor: Vendor, model: String, deployment: Option<String>) -> Self {
        let (known_as, takes) = rule::apply(&mut vendor, &model);
        let (family, memory) = (Family::of(&known_as), Arc::default());
        Self { vendor, model, deployment, known_as, family, takes, memory, dialect: 0 }
            .with_quirks(0)
    }

    /// The same with more `quirks`.
    pub(super) fn with_quirks(mut self, quirks: u64) -> Self {
        self.vendor.quirks |= quirks;
        let Self { vendor, family, takes, .. } = &self;
        let mut hasher = DefaultHasher::new();
        (&vendor.name, vendor.protocol, vendor.quirks, family.is_early_gemini()).hash(&mut hasher);
        (takes.image_side, takes.image_bytes).hash(&mut hasher);
        if vendor.protocol == Protocol::BedrockConverse {
            let line = converse::Line::of(&self.known_as);
            (line, converse::takes_schemas(*family, line)).hash(&mut hasher);
        }
        self.dialect = hasher.finish();
        self
    }

    pub(crate) fn has(&self, quirk: Quirk) -> bool {
        self.vendor.has(quirk)
    }

    /// After version 5, Haiku is the only Claude that can be made to call a tool.
    pub(crate) fn takes_forced_calls(&self) -> bool {
        let late_claude = matches!(self.family, Family::Claude(version) if version > (5, 0));
        !self.has(Quirk::NoForcedCalls) && (!late_claude || self.known_as.contains("haiku"))
    }

    /// The server's name for `effort`, if the model has it.
    pub(crate) fn effort(&self, effort: ReasoningEffort) -> Option<&str> {
        match &self.takes.efforts {
            Some(efforts) => efforts.iter().find(|(it, _)| *it == effort).map(|(_, name)| &**name),
            None => self.family.openai_effort(effort),
        }
    }

    /// `data`, if it belongs to this vendor.
    pub(crate) fn own<'a>(&self, data: Option<&'a ProviderData>) -> Option<&'a Json> {
        data.filter(|data| data.provider() == self.vendor.name).map(ProviderData::data)
    }
}
