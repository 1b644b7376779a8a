//! A random agent, as plain data. `build` makes an agent of it, and `oracle` says what it may do.

use fastrand::Rng;

use super::oracle;

/// How many agents may be inside each other, below the outermost.
pub const DEEPEST: usize = 3;
/// Every amount is below this.
pub const AMOUNTS: u32 = 100;

pub struct Plan {
    /// The outermost first. Each may have the next as a tool.
    pub agents: Vec<AgentPlan>,
    pub run_rules: Policy,
}

pub struct AgentPlan {
    pub tools: Set,
    pub rules: Policy,
    pub concurrent_calls: usize,
    pub has_output_tool: bool,
    pub end_early: bool,
    pub run_timeout_ms: Option<u64>,
}

/// The rules of an agent or a run.
#[derive(Default)]
pub struct Policy {
    pub closures: Vec<Rule>,
    /// For `approval_for`.
    pub named: Vec<(String, Answer)>,
}

pub enum Set {
    Tools(Vec<ToolPlan>),
    Combined(Box<Set>, Box<Set>),
    Layered(Box<Set>, Layer),
}

/// A combinator over one set.
#[derive(Clone)]
pub enum Layer {
    Prefixed(String),
    Renamed {
        old: String,
        new: String,
    },
    Filtered {
        is_shown: bool,
    },
    /// Reverses the tools, and leaves one out.
    Prepared {
        without: String,
    },
    Gated(Rule),
    ApprovalRequired,
    Wrapped(Middleware),
    External,
    MappedDeps,
    Instructed,
    Named(String),
}

#[derive(Clone, Copy, Debug)]
pub enum Middleware {
    /// Refuses large calls of `pay`, which it knows by their type.
    Guard { above: u32 },
    /// Adds to the amount, modulo [`AMOUNTS`].
    Shift { by: u32 },
}

#[derive(Clone, Debug)]
pub struct ToolPlan {
    pub kind: Kind,
    pub name: String,
    pub rule: Option<Rule>,
    pub is_idempotent: bool,
    pub is_sequential: bool,
    pub timeout_ms: Option<u64>,
    pub max_retries: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Pay,
    Mail,
    Closure,
    /// The next agent.
    Agent,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub subject: Subject,
    pub from_amount: u32,
    /// It says nothing before this leg, as if a policy were tightened during a pause.
    pub from_leg: u32,
    pub answer: Answer,
}

#[derive(Clone, Debug)]
pub enum Subject {
    Every,
    /// By `args::<pay>()`.
    Pay,
    /// By `is::<mail>()`.
    Mail,
    Name(String),
    AllBut(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    Approve,
    Ask(Option<String>),
    Deny,
}

impl Plan {
    pub fn random(seed: u64) -> Self {
        let mut planner = Planner { rng: Rng::with_seed(seed), names: 0 };
        let deepest = planner.rng.usize(..=DEEPEST);
        let agents =
            Vec::from_iter((0..=deepest).map(|depth| planner.agent(depth, depth < deepest)));
        let run_rules = planner.policy(&agents[0].tools);
        Self { agents, run_rules }
    }
}

struct Planner {
    rng: Rng,
    names: u32,
}

impl Planner {
    fn one_in(&mut self, cases: u8) -> bool {
        self.rng.u8(..cases) == 0
    }

    fn fresh(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    fn name_in(&mut self, set: &Set) -> Option<String> {
        self.rng.choice(oracle::tools_of(set)).map(|tool| tool.name)
    }

    fn agent(&mut self, depth: usize, delegates: bool) -> AgentPlan {
        let mut tools = self.set(2);
        if delegates {
            let inner = Set::Tools(vec![self.tool(Kind::Agent)]);
            let both = Set::Combined(Box::new(tools), Box::new(self.layers(inner)));
            tools = self.layers(both);
        }
        AgentPlan {
            rules: self.policy(&tools),
            tools,
            concurrent_calls: self.rng.usize(1..5),
            has_output_tool: self.one_in(3),
            end_early: self.one_in(3),
            run_timeout_ms: (depth > 0 && self.one_in(8)).then(|| self.rng.u64(10..80)),
        }
    }

    fn set(&mut self, levels: u32) -> Set {
        let set = if levels == 0 || self.one_in(3) {
            let mut kinds = [Kind::Pay, Kind::Mail, Kind::Closure];
            self.rng.shuffle(&mut kinds);
            let count = self.rng.usize(1..=kinds.len());
            Set::Tools(kinds[..count].iter().map(|&kind| self.tool(kind)).collect())
        } else {
            Set::Combined(Box::new(self.set(levels - 1)), Box::new(self.set(levels - 1)))
        };
        self.layers(set)
    }

    fn layers(&mut self, mut set: Set) -> Set {
        for _ in 0..self.rng.u8(..4) {
            let name = self.name_in(&set).unwrap_or_default();
            let layer = match self.rng.u8(..40) {
                0..7 => Layer::Prefixed(self.fresh("p") + "_"),
                7..12 if !name.is_empty() => {
                    Layer::Renamed { old: name, new: self.fresh("renamed") }
                }
                12..15 => Layer::Filtered { is_shown: !self.one_in(6) },
                15..17 => {
                    Layer::Prepared { without: if self.one_in(2) { name } else { String::new() } }
                }
                17..25 => Layer::Gated(self.rule(&set)),
                25 => Layer::ApprovalRequired,
                26..29 => Layer::Wrapped(Middleware::Guard { above: self.rng.u32(40..AMOUNTS) }),
                29..32 => Layer::Wrapped(Middleware::Shift { by: self.rng.u32(1..20) }),
                32 => Layer::External,
                33..35 => Layer::MappedDeps,
                35..39 => Layer::Named(self.fresh("set")),
                _ => Layer::Instructed,
            };
            set = Set::Layered(Box::new(set), layer);
        }
        set
    }

    fn tool(&mut self, kind: Kind) -> ToolPlan {
        let (name, longest_ms) = match kind {
            Kind::Pay => ("pay".to_owned(), 20),
            Kind::Mail => ("mail".to_owned(), 20),
            Kind::Closure => (self.fresh("tool"), 20),
            Kind::Agent => (self.fresh("agent"), 80),
        };
        ToolPlan {
            kind,
            name,
            rule: self.one_in(4).then(|| self.rule_for(Subject::Every)),
            is_idempotent: self.one_in(4),
            is_sequential: self.one_in(5),
            timeout_ms: self.one_in(3).then(|| self.rng.u64(5..longest_ms)),
            max_retries: if self.one_in(2) { self.rng.u32(1..4) } else { 0 },
        }
    }

    fn policy(&mut self, set: &Set) -> Policy {
        let mut policy = Policy::default();
        while self.one_in(3) {
            policy.closures.push(self.rule(set));
        }
        while self.one_in(3)
            && let Some(name) = self.name_in(set)
        {
            policy.named.push((name, self.answer()));
        }
        policy
    }

    fn rule(&mut self, set: &Set) -> Rule {
        let subject = match (self.rng.u8(..8), self.name_in(set)) {
            (0..3, _) => Subject::Pay,
            (3, _) => Subject::Mail,
            (4 | 5, Some(name)) => Subject::Name(name),
            (6, Some(name)) => Subject::AllBut(name),
            _ => Subject::Every,
        };
        self.rule_for(subject)
    }

    fn rule_for(&mut self, subject: Subject) -> Rule {
        let answer = self.answer();
        let least = if answer == Answer::Deny { 60 } else { 0 };
        let from_leg = if self.one_in(4) { self.rng.u32(1..6) } else { 0 };
        Rule { subject, from_amount: self.rng.u32(least..AMOUNTS), from_leg, answer }
    }

    fn answer(&mut self) -> Answer {
        match self.rng.u8(..8) {
            0 => Answer::Approve,
            1 => Answer::Deny,
            2 | 3 => Answer::Ask(None),
            _ => Answer::Ask(Some(self.fresh("reason "))),
        }
    }
}
