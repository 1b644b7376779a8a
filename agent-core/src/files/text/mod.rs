//! A file's text, with all that it takes to write the same bytes again.

mod encoding;
mod line_ends;
mod replace;

pub(super) use encoding::Text;
pub(super) use line_ends::rewrite;
pub(super) use replace::replace;
