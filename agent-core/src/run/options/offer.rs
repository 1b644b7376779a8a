//! The tools of one step: the only ones that its calls can reach.

use std::sync::Arc;

use crate::context::Catalogue;
use crate::model::ToolSpecs;
use crate::tool::RawTool;
use crate::toolset::{Identity, Memo};

pub(in crate::run) struct Offer {
    /// What the model is sent: one spec for each tool, except a native or prompted output's.
    pub(in crate::run) specs: ToolSpecs,
    /// Output tools come last.
    pub(in crate::run) tools: Vec<RawTool>,
    pub(in crate::run) first_output: usize,
    /// A listed tool is untrusted or sensitive.
    pub(in crate::run) has_marks: bool,
    /// The tools that are not sent, and can be called once a search has found them.
    pub(in crate::run) deferred: Option<Arc<Catalogue>>,
}

impl Offer {
    pub(in crate::run) fn tool(&self, position: usize) -> (&RawTool, bool) {
        (&self.tools[position], position >= self.first_output)
    }

    /// The tool called `name`, and whether it is an output tool.
    pub(in crate::run) fn find(&self, name: &str) -> Option<(&RawTool, bool)> {
        let sent = self.specs.position(name).map(|position| self.tool(position));
        sent.or_else(|| Some((self.deferred.as_ref()?.find(name)?, false)))
    }

    /// The tool whose arguments the model writes as its answer.
    pub(in crate::run) fn written_output(&self) -> Option<&RawTool> {
        self.tools.get(self.specs.len())
    }
}

pub(in crate::run) type Offers = Memo<OfferKey, Arc<Offer>>;

pub(in crate::run) struct OfferKey {
    pub(in crate::run) tools: Identity,
    pub(in crate::run) outputs: Identity,
    pub(in crate::run) active: Option<Arc<[String]>>,
    pub(in crate::run) offload_bytes: Option<usize>,
}
