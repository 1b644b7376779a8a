use agent_core::prelude::*;

enum Severity {
    High,
}

/// Give the review.
#[output_tool]
struct Review {
    severities: Vec<Severity>,
}

fn main() {}
