use super::RawToolset;
use super::mapped_tools::MappedTools;
use crate::tool::{Approval, Call, Hook, Rule};

pub(super) fn gated(inner: RawToolset, rule: Hook<Call, Approval>) -> MappedTools {
    MappedTools::new(inner, move |tool| {
        let rule = Rule::of_toolset(rule.clone(), tool);
        tool.rules.push(rule);
    })
}
