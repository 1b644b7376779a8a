//! The approval rules of an agent, and those that a run adds.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Approval, Call, Definition, Hook};

/// The rules that this process was given.
#[derive(Clone, Default)]
pub(crate) struct Policy(Arc<Rules>);

#[derive(Clone, Default)]
struct Rules {
    named: Vec<NamedRule>,
    closures: Vec<Hook<Call, Approval>>,
    /// Those of them that were given to the run.
    of_run: RunRules,
}

/// The rules that were given to a run. They are part of its state, so that they outlast a pause.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct RunRules {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    named: Vec<NamedRule>,
    /// A closure cannot be stored, so only their number is.
    closures: usize,
    /// The tools of the agent that the run replaced with guarded ones of its own.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    replaced: Vec<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct NamedRule {
    tool: String,
    #[serde(with = "StoredApproval")]
    approval: Approval,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Approval", rename_all = "snake_case")]
enum StoredApproval {
    NotApplicable,
    Approve { reason: Option<String> },
    Ask { reason: Option<String> },
    Deny { reason: Option<String> },
}

impl RunRules {
    /// These rules together with `more`.
    pub(crate) fn with(mut self, more: &Self) -> Self {
        extend_unique(&mut self.named, &more.named);
        extend_unique(&mut self.replaced, &more.replaced);
        self.closures = self.closures.max(more.closures);
        self
    }
}

fn extend_unique<T: Clone + PartialEq>(items: &mut Vec<T>, more: &[T]) {
    for item in more {
        if !items.contains(item) {
            items.push(item.clone());
        }
    }
}

impl Policy {
    pub(crate) fn add_for(&mut self, tool: String, approval: Approval) {
        Arc::make_mut(&mut self.0).named.push(NamedRule { tool, approval });
    }

    pub(crate) fn add(&mut self, rule: Hook<Call, Approval>) {
        Arc::make_mut(&mut self.0).closures.push(rule);
    }

    /// Notes that the rules which `agent` lacks were given to the run, as were guarded tools with
    /// the names `replaced`. `None` if that makes none.
    pub(crate) fn note_run_rules(
        &mut self,
        agent: &Self,
        replaced: Vec<String>,
    ) -> Option<&RunRules> {
        let of_run = RunRules {
            named: self.0.named[agent.0.named.len()..].to_vec(),
            closures: self.0.closures.len() - agent.0.closures.len(),
            replaced,
        };
        if of_run == RunRules::default() {
            return None;
        }
        Arc::make_mut(&mut self.0).of_run = of_run;
        Some(&self.0.of_run)
    }

    /// The tools that rules name, and that must therefore exist. A stored rule cannot be taken
    /// back, so a run waives that for a name by giving it a rule that is not applicable.
    ///
    /// Here and below, `stored` is what the run's state holds.
    pub(crate) fn names<'a>(
        &'a self,
        stored: Option<&'a RunRules>,
    ) -> impl Iterator<Item = &'a str> {
        let is_waived = move |name: &str| {
            let mut of_run = stored.unwrap_or(&self.0.of_run).named.iter();
            of_run.any(|rule| rule.tool == name && rule.approval == Approval::NotApplicable)
        };
        self.named(stored).map(|rule| rule.tool.as_str()).filter(move |name| !is_waived(name))
    }

    /// Whether the gate could have anything to say about calls of `tool`.
    pub(crate) fn concerns(&self, stored: Option<&RunRules>, tool: &Definition) -> bool {
        !(tool.validators.is_empty() && tool.rules.is_empty() && self.0.closures.is_empty())
            || tool.once.is_some()
            || tool.marks.is_guarded()
            || self.for_tool(stored, tool).next().is_some()
            || self.lacks_a_rule(stored, tool)
    }

    /// Whether the run once had a rule for `tool` that could not be stored, and is not here.
    pub(crate) fn lacks_a_rule(&self, stored: Option<&RunRules>, tool: &Definition) -> bool {
        let replaces = |rules: &RunRules| rules.replaced.iter().any(|name| tool.is_named(name));
        let given = &self.0.of_run;
        stored.is_some_and(|stored| {
            stored.closures > given.closures || replaces(stored) && !replaces(given)
        })
    }

    pub(super) fn for_tool<'a>(
        &'a self,
        stored: Option<&'a RunRules>,
        tool: &'a Definition,
    ) -> impl Iterator<Item = &'a Approval> {
        self.named(stored).filter(|rule| tool.is_named(&rule.tool)).map(|rule| &rule.approval)
    }

    pub(super) fn closures(&self) -> &[Hook<Call, Approval>] {
        &self.0.closures
    }

    fn named<'a>(&'a self, stored: Option<&'a RunRules>) -> impl Iterator<Item = &'a NamedRule> {
        self.0.named.iter().chain(stored.map_or(&[][..], |stored| &stored.named))
    }
}
