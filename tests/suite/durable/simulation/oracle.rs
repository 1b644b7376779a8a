//! What the manual promises of a plan: which tools are offered, and what stands before each.
//!
//! It reads only the plan, and calls nothing of the framework.

use std::collections::BTreeSet;

use super::plan::{Answer, Kind, Layer, Middleware, Plan, Policy, Rule, Set, Subject, ToolPlan};

#[derive(Clone, Debug)]
pub struct Offered {
    /// As the model sees it.
    pub name: String,
    pub tool: ToolPlan,
    pub is_external: bool,
    pub is_in_named_set: bool,
    /// The innermost first.
    pub middleware: Vec<Middleware>,
    /// Each with the name that the tool had where the rule was attached.
    rules: Vec<(Rule, String)>,
}

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Free,
    /// With all the reasons that a reviewer must be shown.
    Ask(BTreeSet<String>),
    Deny,
}

/// The tools of each agent, under its own rules. A run's rules cover only the outermost.
pub fn offers(plan: &Plan) -> Vec<Vec<Offered>> {
    let mut offers = Vec::new();
    for agent in &plan.agents {
        let mut tools = tools_of(&agent.tools);
        add_policy(&mut tools, &agent.rules);
        offers.push(tools);
    }
    add_policy(&mut offers[0], &plan.run_rules);
    offers
}

fn add_policy(tools: &mut [Offered], policy: &Policy) {
    for tool in tools {
        for rule in &policy.closures {
            tool.attach(rule.clone());
        }
        for (name, answer) in &policy.named {
            if *name == tool.name {
                tool.attach(always(answer.clone()));
            }
        }
    }
}

fn always(answer: Answer) -> Rule {
    Rule { subject: Subject::Every, from_amount: 0, from_leg: 0, answer }
}

pub fn tools_of(set: &Set) -> Vec<Offered> {
    match set {
        Set::Tools(tools) => tools.iter().map(Offered::new).collect(),
        Set::Combined(first, second) => {
            let (mut tools, winners) = (tools_of(first), tools_of(second));
            tools.retain(|tool| winners.iter().all(|winner| winner.name != tool.name));
            tools.extend(winners);
            tools
        }
        Set::Layered(inner, layer) => {
            tools_of(inner).into_iter().filter_map(|tool| tool.under(layer)).collect()
        }
    }
}

impl Offered {
    fn new(tool: &ToolPlan) -> Self {
        Self {
            name: tool.name.clone(),
            tool: tool.clone(),
            is_external: false,
            is_in_named_set: false,
            middleware: Vec::new(),
            rules: tool.rule.iter().map(|rule| (rule.clone(), tool.name.clone())).collect(),
        }
    }

    fn attach(&mut self, rule: Rule) {
        self.rules.push((rule, self.name.clone()));
    }

    fn under(mut self, layer: &Layer) -> Option<Self> {
        match layer {
            Layer::Prefixed(prefix) => self.name.insert_str(0, prefix),
            Layer::Renamed { old, new } if *old == self.name => self.name.clone_from(new),
            Layer::Filtered { is_shown: false } => return None,
            Layer::Prepared { without } if *without == self.name => return None,
            Layer::Gated(rule) => self.attach(rule.clone()),
            Layer::ApprovalRequired => self.attach(always(Answer::Ask(None))),
            Layer::Wrapped(middleware) => self.middleware.push(*middleware),
            Layer::External => self.is_external = true,
            Layer::Named(_) => self.is_in_named_set = true,
            Layer::Renamed { .. }
            | Layer::Filtered { .. }
            | Layer::Prepared { .. }
            | Layer::MappedDeps
            | Layer::Instructed => {}
        }
        Some(self)
    }

    /// The strictest answer of all rules.
    pub fn verdict(&self, amount: u32, leg: u32) -> Verdict {
        let mut reasons: Option<BTreeSet<String>> = None;
        for (rule, name_there) in &self.rules {
            let names = [&self.name, name_there];
            let is_meant = match &rule.subject {
                Subject::Every => true,
                Subject::Pay => self.tool.kind == Kind::Pay,
                Subject::Mail => self.tool.kind == Kind::Mail,
                Subject::Name(name) => names.contains(&name),
                Subject::AllBut(name) => names != [name, name],
            };
            if !is_meant || amount < rule.from_amount || leg < rule.from_leg {
                continue;
            }
            match &rule.answer {
                Answer::Approve => {}
                Answer::Ask(reason) => reasons.get_or_insert_default().extend(reason.clone()),
                Answer::Deny => return Verdict::Deny,
            }
        }
        reasons.map_or(Verdict::Free, Verdict::Ask)
    }

    /// The amount that reaches the tool when middleware is given `amount`; `None` if it is refused.
    pub fn after_middleware(&self, mut amount: u32) -> Option<u32> {
        for middleware in self.middleware.iter().rev() {
            match *middleware {
                Middleware::Guard { above } if self.tool.kind == Kind::Pay && amount > above => {
                    return None;
                }
                Middleware::Guard { .. } => {}
                Middleware::Shift { by } => amount = (amount + by) % super::plan::AMOUNTS,
            }
        }
        Some(amount)
    }
}
