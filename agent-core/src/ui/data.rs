use serde_json::{Map, Value, json};

/// The one field of the value that a [`DataPart`] becomes.
const MARK: &str = "$dataPart";

/// Data for [`emit`](crate::tool::RunContext::emit) that replaces earlier data, or is not kept.
///
/// ```
/// use agent_core::prelude::*;
/// use agent_core::ui::DataPart;
///
/// /// Import the orders.
/// #[tool]
/// async fn import(ctx: &RunContext<()>) {
///     for percent in [0, 50, 100] {
///         ctx.emit("progress", DataPart::new(percent).id("import")).await;
///     }
///     ctx.emit("toast", DataPart::new("Imported.").transient()).await;
/// }
/// ```
///
/// Other readers of the run's events see `{"$dataPart": {"data": .., "id": .., "transient": ..}}`.
#[derive(Debug, Clone)]
#[must_use]
pub struct DataPart(Map<String, Value>);

impl DataPart {
    /// A part that holds `data`.
    pub fn new(data: impl Into<Value>) -> Self {
        Self(Map::from_iter([("data".into(), data.into())]))
    }

    /// Has it replace the message's part of the same name and `id`, if there is one.
    pub fn id(mut self, id: impl Into<String>) -> Self {
        self.0.insert("id".into(), id.into().into());
        self
    }

    /// Has it reach only the page's `onData`, and not the message.
    pub fn transient(mut self) -> Self {
        self.0.insert("transient".into(), true.into());
        self
    }
}

impl From<DataPart> for Value {
    fn from(part: DataPart) -> Self {
        json!({ MARK: part.0 })
    }
}

/// The chunk of type `kind` for what was emitted.
pub(super) fn chunk(kind: &str, emitted: &Value) -> Value {
    let Some(part) = emitted.get(MARK) else { return json!({ "type": kind, "data": emitted }) };
    let mut chunk = json!({ "type": kind, "data": part["data"] });
    if let Some(id) = part["id"].as_str() {
        chunk["id"] = id.into();
    }
    if part["transient"] == true {
        chunk["transient"] = true.into();
    }
    chunk
}
