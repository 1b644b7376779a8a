//! The run loop.

mod allocations;
mod calls;
mod control;
mod delegation;
mod early_ends;
mod events;
mod failures;
mod growth;
mod local_model;
mod outputs;
mod partials;
mod test_models;
