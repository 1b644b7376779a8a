//! Asking the toolsets what a step offers.

use std::collections::HashSet;
use std::ops::Deref;
use std::sync::Arc;

use super::RawPerformer;
use crate::context::{Catalogue, READER_NAMES, SEARCH_NAMES, readers};
use crate::run::options::{Mode, Offer, OfferKey, name_is_taken, unknown_name};
use crate::run::outcome::RunErrorKind;
use crate::run::state::State;
use crate::tool::{BuildError, Context, RawTool, declared_name_in, guard, lock};
use crate::toolset::{RawList, Tools};

/// One run's hold on an offer that all runs of its agent share. The run counts its references here,
/// so that runs on different threads do not write to the same memory.
pub(in crate::run) struct HeldOffer {
    key: OfferKey,
    offer: Arc<Offer>,
}

impl Deref for HeldOffer {
    type Target = Offer;

    fn deref(&self) -> &Offer {
        &self.offer
    }
}

/// What the toolsets and the output tools have to offer at one step.
pub(super) struct Listing {
    pub(super) list: RawList,
    /// `None` if they are as declared.
    outputs: Option<Tools>,
}

impl From<BuildError> for RunErrorKind {
    fn from(error: BuildError) -> Self {
        Self::InvalidSetup(error.to_string())
    }
}

impl RawPerformer {
    pub(super) async fn list(&self, ctx: &Context) -> Result<Listing, RunErrorKind> {
        let mut list = match &self.config.toolset {
            Some(toolset) => guard(toolset.list(ctx)).await.map_err(RunErrorKind::Toolset)?,
            None => RawList::default(),
        };
        let outputs = self.config.output_tools.prepare(ctx, &mut list.warnings).await;
        Ok(Listing { list, outputs })
    }

    /// The listed tools, cut down to the `active` ones.
    pub(super) fn offer(
        &self,
        state: &State,
        listing: &Listing,
        active: Option<&Arc<[String]>>,
    ) -> Result<Arc<HeldOffer>, BuildError> {
        let (tools, outputs) =
            (&listing.list.tools, listing.outputs.as_ref().unwrap_or(&self.config.output_tools));
        let offload_bytes = self.config.offload_bytes();
        let same = |key: &OfferKey| {
            key.tools.is(tools)
                && key.outputs.is(outputs)
                && key.active.as_ref() == active
                && key.offload_bytes == offload_bytes
        };
        if let Some(last) = lock(&self.kept).step.as_ref().filter(|last| same(&last.offer.key)) {
            return Ok(last.offer.clone());
        }
        let key = || OfferKey {
            tools: tools.identity(),
            outputs: outputs.identity(),
            active: active.cloned(),
            offload_bytes,
        };
        let offer = match self.config.offers.find(same) {
            Some(offer) => offer,
            None => {
                let offer = self.make_offer(tools, outputs, active.map(|names| &**names))?;
                let can_recur = |key: &OfferKey| key.tools.is_alive() && key.outputs.is_alive();
                self.config.offers.store(key(), Arc::new(offer), can_recur)
            }
        };
        self.check_rule_names(state, tools, &offer)?;
        Ok(Arc::new(HeldOffer { key: key(), offer }))
    }

    /// A rule under a misspelt name would let the tool that it was meant for run unasked.
    fn check_rule_names(
        &self,
        state: &State,
        listed: &Tools,
        offer: &Offer,
    ) -> Result<(), BuildError> {
        let is_unknown = |name: &&str| {
            !self.config.known.has(name)
                && offer.find(name).is_none()
                && !listed.iter().any(|tool| tool.definition.is_named(name))
        };
        if let Some(name) = self.config.futility.names().find(is_unknown) {
            return Err(unknown_name("max_calls_of", name, offer.specs.iter().map(|it| it.name())));
        }
        let Some(name) = self.config.policy.names(state.rules.as_deref()).find(is_unknown) else {
            return Ok(());
        };
        let unknown = unknown_name("approval_for", name, listed.iter().map(|it| it.spec().name()));
        let fix = if self.config.policy.names(None).any(|given| given == name) {
            "For a tool that is not always listed, give a rule to `approval` instead".into()
        } else {
            format!(
                "The rule is stored with the run. If its tool is gone for good, resume with \
                 `.approval_for({name:?}, Approval::NotApplicable)`"
            )
        };
        Err(BuildError::new(format!("{unknown}. {fix}")))
    }

    fn make_offer(
        &self,
        listed: &Tools,
        outputs: &Tools,
        active: Option<&[String]>,
    ) -> Result<Offer, BuildError> {
        listed.flaw().or(outputs.flaw()).map_or(Ok(()), Err)?;
        let names: HashSet<_> = listed.iter().map(|tool| tool.spec().name()).collect();
        if let Some(clash) = outputs.iter().find(|tool| names.contains(tool.spec().name())) {
            let name = clash.spec().name();
            return Err(BuildError::new(format!("a tool and an output tool are named `{name}`")));
        }
        let mut active_names = HashSet::new();
        for wanted in active.into_iter().flatten() {
            let mut meant = Vec::from_iter(names.get(wanted.as_str()).copied());
            if declared_name_in(wanted).is_some() {
                let found = listed.iter().filter(|tool| tool.definition.is_meant_by(wanted));
                meant.extend(found.map(|tool| tool.spec().name()));
            }
            // A tool that a filter hides at this step is not unknown.
            let is_built_in = SEARCH_NAMES.iter().chain(&READER_NAMES).any(|name| name == wanted);
            if meant.is_empty() && !self.config.known.has(wanted) && !is_built_in {
                return Err(unknown_name("active_tools", wanted, names.into_iter()));
            }
            active_names.extend(meant);
        }
        let is_active =
            |tool: &&RawTool| active.is_none() || active_names.contains(tool.spec().name());
        let (deferred, mut tools): (Vec<_>, Vec<_>) =
            listed.iter().filter(is_active).cloned().partition(|tool| tool.definition.deferred);
        let deferred = (!deferred.is_empty()).then(|| Arc::new(Catalogue::new(deferred)));
        let searching = deferred.iter().flat_map(|it| self.config.tool_search.tools(it));
        let offers_any = active.is_none_or(|names| !names.is_empty());
        let reading =
            self.config.offload_bytes().filter(|_| offers_any).into_iter().flat_map(readers);
        for tool in searching.chain(reading) {
            let name = tool.spec().name();
            if names.contains(name) || outputs.iter().any(|it| it.spec().name() == name) {
                return Err(name_is_taken(name));
            }
            tools.push(tool);
        }
        let first_output = tools.len();
        tools.extend_from_slice(outputs);
        let sent = if self.config.output.mode == Mode::Tools { tools.len() } else { first_output };
        let specs = tools[..sent].iter().map(|tool| tool.spec().clone()).collect();
        let has_marks = listed.iter().chain(&**outputs).any(|tool| tool.definition.marks.any());
        Ok(Offer { specs, tools, first_output, has_marks, deferred })
    }
}
