//! The checks of fields must not make a type depend on itself.

use agent_core::prelude::*;

#[tool_args]
#[tool_result]
pub struct Folder {
    pub folders: Vec<Folder>,
    link: Option<Box<Link>>,
}

#[tool_args]
#[tool_result]
enum Link {
    To(Folder),
    Broken { was: Option<Box<Link>> },
}

fn main() {}
