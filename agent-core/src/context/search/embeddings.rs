//! Ranking by meaning, with vectors from the user's function.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use super::words::spaced;
use crate::model::ToolSpec;
use crate::tool::{Context, Hook, HookResult, ToolError};

/// Below what the common embedding services take in one request.
const BATCH: usize = 64;

/// Of length one.
pub(super) type Vector = Arc<[f32]>;

#[derive(Clone)]
pub(super) struct Embedder {
    /// Tells its vectors from another's in the cache of a spec.
    id: u64,
    embed: Hook<Vec<String>, Vec<Vec<f32>>>,
}

impl Embedder {
    pub(super) fn new<H, M>(embed: impl Fn(Vec<String>) -> H + Send + Sync + 'static) -> Self
    where
        H: HookResult<Vec<Vec<f32>>, M> + 'static,
    {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let embed = Hook::new(move |_: Context, texts| embed(texts));
        Self { id: NEXT_ID.fetch_add(1, Ordering::Relaxed), embed }
    }

    /// A spec keeps its vector, so a tool is embedded once, whatever lists it is on.
    pub(super) async fn of_tools(
        &self,
        ctx: &Context,
        specs: &[ToolSpec],
    ) -> Result<Vec<Vector>, ToolError> {
        let unknown = Vec::from_iter(specs.iter().filter(|spec| self.slot(spec).get().is_none()));
        for batch in unknown.chunks(BATCH) {
            let text =
                |spec: &&ToolSpec| format!("{}: {}", spaced(spec.name()), spec.description());
            let vectors = self.of_texts(ctx, batch.iter().map(text).collect()).await?;
            for (spec, vector) in batch.iter().zip(vectors) {
                self.slot(spec).get_or_init(|| vector);
            }
        }
        Ok(specs.iter().filter_map(|spec| self.slot(spec).get().cloned()).collect())
    }

    pub(super) async fn similarities(
        &self,
        ctx: &Context,
        query: &str,
        tools: &[Vector],
    ) -> Result<Vec<f32>, ToolError> {
        let query = self.of_texts(ctx, vec![query.into()]).await?.concat();
        if tools.iter().any(|tool| tool.len() != query.len()) {
            return Err(ToolError::new("its vectors differ in length"));
        }
        Ok(tools.iter().map(|tool| dot(tool, &query)).collect())
    }

    fn slot<'a>(&self, spec: &'a ToolSpec) -> &'a OnceLock<Vector> {
        spec.cache().get_or_init(self.id, OnceLock::new)
    }

    async fn of_texts(&self, ctx: &Context, texts: Vec<String>) -> Result<Vec<Vector>, ToolError> {
        let wanted = texts.len();
        let vectors = self.embed.ask(ctx, texts).await?;
        if vectors.len() != wanted {
            return Err(ToolError::new(format!(
                "it gave {} vectors for {wanted} texts",
                vectors.len()
            )));
        }
        let normalize = |vector: &Vec<f32>| match dot(vector, vector).sqrt() {
            length if !length.is_finite() => Err(ToolError::new("a vector is not finite")),
            length => Ok(vector.iter().map(|it| it / length.max(f32::MIN_POSITIVE)).collect()),
        };
        vectors.iter().map(normalize).collect()
    }
}

fn dot(one: &[f32], other: &[f32]) -> f32 {
    one.iter().zip(other).map(|(one, other)| one * other).sum()
}
