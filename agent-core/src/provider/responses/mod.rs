//! OpenAI's Responses.

mod items;
mod messages;
mod pairs;
mod request;
mod response;

pub(super) use request::write;
pub(super) use response::Reader;
