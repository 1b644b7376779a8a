//! The AI SDK's protocol. `tests/interop/run ui` has the real client speak it.

mod approvals;
mod browser;
mod departures;
mod http;
mod interop;
mod long;
mod marks;
mod media;
mod parts;
mod requests;
mod stored;
mod streams;
