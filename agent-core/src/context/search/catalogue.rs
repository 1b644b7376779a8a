//! The deferred tools of one offer, and ranking them.

use std::sync::OnceLock;

use tokio::sync::OnceCell;

use super::embeddings::{Embedder, Vector};
use super::index::Index;
use crate::model::{ToolSpec, ToolSpecs};
use crate::tool::{Context, RawTool, ToolError};

/// All steps and runs that are offered the same tools share one, and with it the index.
pub(crate) struct Catalogue {
    tools: Vec<RawTool>,
    specs: ToolSpecs,
    index: OnceLock<Index>,
    vectors: OnceCell<Vec<Vector>>,
}

impl Catalogue {
    pub(crate) fn new(tools: Vec<RawTool>) -> Self {
        let specs = tools.iter().map(|tool| tool.spec().clone()).collect();
        Self { tools, specs, index: OnceLock::new(), vectors: OnceCell::new() }
    }

    pub(crate) fn find(&self, name: &str) -> Option<&RawTool> {
        self.specs.position(name).map(|position| &self.tools[position])
    }

    /// The best `limit` tools, the best first.
    pub(super) async fn search(
        &self,
        ctx: &Context,
        query: &str,
        embedder: Option<&Embedder>,
        limit: usize,
    ) -> Vec<&ToolSpec> {
        let mut scores = self.index.get_or_init(|| Index::new(&self.specs)).scores(query);
        if let Some(embedder) = embedder {
            match self.similarities(ctx, query, embedder).await {
                Ok(similarities) => add_scaled(&mut scores, &similarities),
                Err(error) => {
                    tracing::warn!(%error, "tools were searched by words alone: embedding failed");
                    ctx.attach("embedding_error", error.message());
                }
            }
        }
        if let Some(named) = self.specs.position(query.trim().trim_matches('`')) {
            scores[named] = f32::INFINITY;
        }
        best(&scores, limit).into_iter().map(|position| &self.specs[position]).collect()
    }

    async fn similarities(
        &self,
        ctx: &Context,
        query: &str,
        embedder: &Embedder,
    ) -> Result<Vec<f32>, ToolError> {
        let vectors = self.vectors.get_or_try_init(|| embedder.of_tools(ctx, &self.specs)).await?;
        embedder.similarities(ctx, query, vectors).await
    }
}

/// Adds `more` to `scores`, with each list scaled to reach from 0 to 1.
fn add_scaled(scores: &mut [f32], more: &[f32]) {
    let scale = |scores: &[f32]| {
        let least = scores.iter().copied().fold(f32::INFINITY, f32::min);
        let range = scores.iter().copied().fold(least, f32::max) - least;
        move |score: f32| if range > 0.0 { (score - least) / range } else { score }
    };
    let (own, other) = (scale(scores), scale(more));
    for (score, more) in scores.iter_mut().zip(more) {
        *score = own(*score) + other(*more);
    }
}

/// The positions of the highest scores above zero. Of equal ones the earlier wins.
fn best(scores: &[f32], limit: usize) -> Vec<usize> {
    let (mut best, mut to_beat) = (Vec::<usize>::new(), 0.0);
    for (position, &score) in scores.iter().enumerate() {
        if score > to_beat {
            best.insert(best.partition_point(|&better| scores[better] >= score), position);
            best.truncate(limit);
            if best.len() == limit {
                to_beat = scores[best[limit - 1]];
            }
        }
    }
    best
}
