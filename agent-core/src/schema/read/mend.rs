//! Repairs a value where the schema leaves exactly one lossless reading.
//!
//! Each repair needs a keyword that the value breaks, so a valid part is never touched. Where
//! several readings are possible each is tried on a copy, and one is taken only if all that are
//! valid agree.

use serde_json::Value;

use super::number;
use super::parse::Parser;
use super::path::{Log, Path};
use crate::schema::graph::{Graph, NodeId, same_but_for_case};
use crate::schema::kinds::Kinds;
use crate::schema::room::{Room, clone_size};
use crate::schema::walk::Object;
use crate::schema::{Compiled, RepairKind};

/// Keeps the walk well inside the stack of a thread.
pub(super) const MAX_NESTED_SCHEMAS: usize = 320;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    Everything,
    /// The value is valid, and only its integers may need another spelling.
    WholeNumbers,
}

/// Says whether `value` changed. The work is linear in `text_length`, whatever the schema.
pub(super) fn mend(
    schema: &Compiled,
    value: &mut Value,
    scope: Scope,
    text_length: usize,
    max_depth: usize,
    room: &Room,
    log: &mut Log,
) -> bool {
    let fuel = text_length.saturating_mul(16).saturating_add(200_000);
    let graph = &schema.graph;
    let mut mender =
        Mender { schema, graph, scope, max_depth, room, fuel, nesting: 0, log: Log::default() };
    mender.place(Graph::ROOT, value, &Path::Root);
    let changed = !mender.log.is_empty();
    log.append(mender.log);
    changed
}

struct Mender<'a> {
    schema: &'a Compiled,
    graph: &'a Graph,
    scope: Scope,
    max_depth: usize,
    room: &'a Room,
    fuel: usize,
    nesting: usize,
    log: Log,
}

/// A repaired copy of a value, and what was done to it.
type Reading = (Value, Log);

impl Mender<'_> {
    fn spend(&mut self, work: usize) -> bool {
        self.fuel = self.fuel.saturating_sub(work);
        self.fuel > 0
    }

    /// Without room, the work ends as it does without fuel.
    fn take_room(&mut self, bytes: usize) -> bool {
        if !self.room.take(bytes) {
            self.fuel = 0;
        }
        self.fuel > 0
    }

    /// Repairs the root, a field or an item.
    fn place(&mut self, id: NodeId, value: &mut Value, path: &Path<'_>) {
        let kinds = self.graph[id].kinds;
        let may_decode = value.is_string()
            && self.scope == Scope::Everything
            && !kinds.meets(Kinds::FREE_STRING);
        if !may_decode {
            return self.apply(id, value, path);
        }
        if !kinds.meets(Kinds::LISTED_STRING) {
            self.decode(id, value, path);
        } else if kinds == Kinds::LISTED_STRING {
            self.apply(id, value, path);
        } else if !self.schema.allows(id, value) {
            // As for `"auto"` or an integer: this may be a listed string, or the other type.
            let listed = self.attempt(id, value, |this, copy| this.apply(id, copy, path));
            let decoded = self.attempt(id, value, |this, copy| this.decode(id, copy, path));
            self.take_if_unique(value, listed.into_iter().chain(decoded).collect());
        }
    }

    /// Replaces a string with the value that it spells.
    fn decode(&mut self, id: NodeId, value: &mut Value, path: &Path<'_>) {
        let Value::String(text) = value else { return };
        if !self.spend(text.len() / 4) {
            return;
        }
        let mut log = Log::default();
        log.record(RepairKind::Stringified, path);
        let mut parser = Parser::new(text, true, self.room, &mut log);
        // Digits in quotes may be there to keep their precision.
        parser.refuses_rounding = !text.trim_start().starts_with(['{', '[']);
        let Ok(decoded) = parser.document(path, self.max_depth.saturating_sub(path.depth())) else {
            return;
        };
        let kinds = self.graph[id].kinds;
        let is_encoded_again = decoded.is_string() && !kinds.meets(Kinds::LISTED_STRING);
        if is_encoded_again || (!decoded.is_string() && kinds.meets(Kinds::of(&decoded))) {
            *value = decoded;
            self.log.append(log);
            self.nested(|this| this.place(id, value, path));
        }
    }

    fn nested(&mut self, walk: impl FnOnce(&mut Self)) {
        if self.nesting == MAX_NESTED_SCHEMAS {
            self.fuel = 0;
        }
        if self.spend(1) {
            self.nesting += 1;
            walk(self);
            self.nesting -= 1;
        }
    }

    /// Repairs `value` by one subschema, and by those that apply with it.
    fn apply(&mut self, id: NodeId, value: &mut Value, path: &Path<'_>) {
        self.nested(|this| {
            match &mut *value {
                Value::Object(fields) => this.fields(id, fields, path),
                Value::Array(items) => this.items(id, items, path),
                scalar => this.scalar(id, scalar, path),
            }
            this.combinators(id, value, path);
        });
    }

    fn scalar(&mut self, id: NodeId, value: &mut Value, path: &Path<'_>) {
        let node = &self.graph[id];
        match value {
            Value::Number(number) => {
                if node.kinds & (Kinds::INTEGER | Kinds::FRACTION) == Kinds::INTEGER
                    && let Some(integer) = number::whole(number)
                {
                    *number = integer;
                    self.log.record(RepairKind::WholeNumber, path);
                }
            }
            Value::String(text) if self.scope == Scope::Everything => {
                let Some(listed) = &node.listed else { return };
                if !self.spend(listed.len() / 8) || listed.contains(text) {
                    return;
                }
                let mut matches = listed.iter().filter(|name| same_but_for_case(name, text));
                if let Some(name) = matches.next()
                    && matches.all(|other| other == name)
                {
                    name.clone_into(text);
                    self.log.record(RepairKind::EnumCase, path);
                }
            }
            _ => {}
        }
    }

    fn fields(&mut self, id: NodeId, fields: &mut Object, path: &Path<'_>) {
        let graph = self.graph;
        let node = &graph[id];
        if !self.spend(fields.len()) {
            return;
        }
        fields.retain(|key, value| {
            let path = Path::Field(path, key);
            let is_omitted = value.is_null()
                && self.scope == Scope::Everything
                && node.properties.get(key).is_some_and(|&id| !graph[id].kinds.meets(Kinds::NULL))
                && !node.required.contains(key);
            if is_omitted {
                self.log.record(RepairKind::NullOmitted, &path);
            } else {
                graph.field(id, key).for_each(|field| self.place(field, value, &path));
            }
            !is_omitted
        });
    }

    fn items(&mut self, id: NodeId, items: &mut [Value], path: &Path<'_>) {
        for (index, item) in items.iter_mut().enumerate() {
            let Some(schema) = self.graph[id].item(index).filter(|_| self.fuel > 0) else { break };
            self.place(schema, item, &Path::Item(path, index));
        }
    }

    fn combinators(&mut self, id: NodeId, value: &mut Value, path: &Path<'_>) {
        let graph = self.graph;
        let node = &graph[id];
        for &member in &node.all {
            self.apply(member, value, path);
        }
        for branches in &node.unions {
            self.union(branches, value, path);
        }
        if let Some(condition) = node.condition
            && self.spend(weight(value))
            && let Some(arm) =
                if self.schema.allows(condition, value) { node.then } else { node.otherwise }
        {
            self.apply_beside(arm, value, path);
        }
        for (key, dependent) in &node.dependents {
            if value.get(key).is_some() {
                self.apply_beside(*dependent, value, path);
            }
        }
    }

    /// Applies a subschema whose kinds are not part of its parent's.
    fn apply_beside(&mut self, id: NodeId, value: &mut Value, path: &Path<'_>) {
        if self.graph[id].kinds.meets(Kinds::of(value)) {
            self.apply(id, value, path);
        }
    }

    fn union(&mut self, branches: &[NodeId], value: &mut Value, path: &Path<'_>) {
        if !self.spend(branches.len()) {
            return;
        }
        let mut candidates = self.graph.candidates(branches, value);
        if candidates.len() > 1 {
            if !self.spend(candidates.len().saturating_mul(weight(value))) {
                return;
            }
            // A branch that holds as things stand rules out every reading that needs a repair.
            let mut holding = candidates.clone();
            holding.retain(|&id| self.schema.allows(id, value));
            if !holding.is_empty() {
                candidates = holding;
            }
        }
        if let [only] = candidates[..] {
            return self.apply(only, value, path);
        }
        let mut readings = Vec::new();
        for id in candidates {
            readings.extend(self.attempt(id, value, |this, copy| this.apply(id, copy, path)));
        }
        self.take_if_unique(value, readings);
    }

    /// Repairs a copy of `value`, and gives it if `id` then allows it.
    fn attempt(
        &mut self,
        id: NodeId,
        value: &Value,
        repair: impl FnOnce(&mut Self, &mut Value),
    ) -> Option<Reading> {
        if !(self.spend(2 * weight(value)) && self.take_room(clone_size(value))) {
            return None;
        }
        let mut copy = value.clone();
        let outer = std::mem::take(&mut self.log);
        repair(self, &mut copy);
        let log = std::mem::replace(&mut self.log, outer);
        (self.take_room(log.size()) && self.schema.allows(id, &copy)).then_some((copy, log))
    }

    fn take_if_unique(&mut self, value: &mut Value, mut readings: Vec<Reading>) {
        // Without fuel some reading went untried, so none is known to be the only one.
        if let Some((reading, log)) = readings.pop()
            && self.fuel > 0
            && readings.iter().all(|(other, _)| *other == reading)
        {
            *value = reading;
            self.log.append(log);
        }
    }
}

/// Roughly the work of copying or validating `value`.
pub(super) fn weight(value: &Value) -> usize {
    1 + match value {
        Value::String(text) => text.len() / 64,
        Value::Array(items) => items.iter().map(weight).sum(),
        Value::Object(fields) => fields.iter().map(|(key, v)| key.len() / 64 + weight(v)).sum(),
        _ => 0,
    }
}
