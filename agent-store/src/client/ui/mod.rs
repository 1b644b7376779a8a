//! Serving stored conversations to the Vercel AI SDK's `useChat`. See [`Chat`].

// Each of these uses only those above it.
mod thread;

mod answer;

mod requests;

mod chat;

pub use chat::Chat;
