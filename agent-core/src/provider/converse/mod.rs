//! Amazon Bedrock's Converse.

mod blocks;
mod line;
mod media;
mod request;
mod response;
mod shapes;
mod turns;

pub(super) use line::Line;
pub(super) use request::{takes_schemas, write};
pub(super) use response::Reader;
