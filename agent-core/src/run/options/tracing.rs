use std::any::Any;
use std::sync::Arc;

use crate::tool::Metadata;

type PickDeps = dyn Fn(&(dyn Any + Send + Sync)) -> Metadata + Send + Sync;

/// What an agent's spans hold.
#[derive(Clone, Default)]
pub(crate) struct Tracing {
    pub(crate) name: Option<String>,
    pub(crate) content: bool,
    pub(crate) deps: Option<Arc<PickDeps>>,
}
