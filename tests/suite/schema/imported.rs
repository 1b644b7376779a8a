//! Schemas that were written elsewhere.

use agent_core::schema::Schema;
use serde_json::{Value, json};

use super::harness::{accepts, refuses};

#[test]
fn older_drafts_keep_their_meaning() {
    let schema = json!({
        "$schema": "http://json-schema.org/draft-04/schema#",
        "properties": {
            "rate": { "id": "#rate", "type": "number", "minimum": 0, "exclusiveMinimum": true },
            "pair": { "items": [{ "type": "integer" }], "additionalItems": false },
            "first": { "$ref": "#/properties/pair/items/0" },
            "other": { "$ref": "#rate" },
            "name": { "$id": "#/properties/name", "$ref": "#/definitions/name", "required": true },
        },
        "dependencies": { "rate": ["pair"] },
        "definitions": { "name": { "type": "string", "nullable": true } },
    });
    let arguments = r#"{"name": null, "pair": ["1"], "first": "2", "other": "3"}"#;
    accepts(&schema, arguments, json!({ "name": null, "pair": [1], "first": 2, "other": 3 }));
    refuses(&schema, r#"{"rate": 0}"#, &["`name` is required", "`pair` is required", "above 0"]);
    refuses(&schema, r#"{"name": "a", "pair": [1, 2]}"#, &["`pair[1]` must be left out"]);

    let canonical = Schema::from_value(schema).unwrap();
    assert_eq!(canonical.as_value().get("$schema"), None);
    assert_eq!(Schema::from_value(canonical.as_value().clone()).unwrap(), canonical);
}

#[test]
fn references_by_id_are_followed() {
    let schema = json!({
        "$id": "https://example.com/schemas/order.json",
        "properties": { "a": { "$ref": "line.json" }, "b": { "$ref": "order.json#/$defs/n" } },
        "$defs": {
            "n": { "type": "boolean" },
            "line": { "$id": "line.json", "$ref": "#/$defs/n", "$defs": { "n": { "type": "integer" } } },
        },
    });
    accepts(&schema, r#"{"a": "1", "b": "true"}"#, json!({ "a": 1, "b": true }));
    let error = Schema::from_value(schema).unwrap().validate(&json!({ "a": true, "b": true }));
    assert_eq!(error.unwrap_err().to_string(), "`a` must be an integer, but is true");
}

#[test]
fn an_id_may_be_repeated_unless_it_has_an_anchor() {
    let plain = json!({ "$id": "line.json", "type": "integer" });
    let repeated = json!({ "properties": { "a": plain, "b": plain } });
    accepts(&repeated, r#"{"a": 1, "b": 2}"#, json!({ "a": 1, "b": 2 }));

    let anchored = |id| json!({ "$id": id, "$ref": "#n", "$defs": { "n": { "$anchor": "n", "type": "null" } } });
    accepts(&json!({ "properties": { "a": anchored("a.json") } }), "{}", json!({}));
    for schema in [
        json!({ "properties": { "a": anchored("line.json") }, "$defs": { "b": plain } }),
        json!({ "properties": { "a": plain, "b": anchored("./line.json#") } }),
        json!({ "properties": { "a": anchored("") } }),
    ] {
        let error = Schema::from_value(schema).unwrap_err().to_string();
        assert!(error.contains("two schemas have the `$id`"), "{error}");
    }
}

#[test]
fn formats_and_unknown_keywords_are_annotations() {
    let day = json!({ "type": "string", "format": "date", "optional": true, "x-order": 1 });
    let schema = json!({ "$schema": "urn:unknown", "properties": { "day": day, "$schema": {} } });
    accepts(&schema, r#"{"day": "soon"}"#, json!({ "day": "soon" }));
    let canonical = Schema::from_value(schema.clone()).unwrap();
    assert_eq!(canonical.as_value()["properties"], schema["properties"]);
}

#[test]
fn the_root_is_an_object_with_properties() {
    for schema in [json!(true), json!({}), json!({ "type": ["object", "null"] })] {
        let schema = Schema::from_value(schema).unwrap();
        assert_eq!(*schema.as_value(), json!({ "type": "object", "properties": {} }));
    }
}

#[test]
fn a_bad_document_is_refused_with_the_cause() {
    let field = |schema: Value| json!({ "properties": { "a": schema } });
    for (schema, cause) in [
        (json!(null), "JSON object"),
        (json!(false), "JSON object"),
        (json!({ "type": "array" }), "root must allow an object"),
        (json!({ "anyOf": [{ "type": "string" }, { "enum": [1] }] }), "root must allow an object"),
        (field(json!({ "type": "text" })), "/properties/a/type"),
        (field(json!({ "minimum": "1" })), "/properties/a/minimum"),
        (field(json!({ "pattern": "(" })), "/properties/a/pattern"),
        (field(json!({ "$ref": "#/$defs/gone" })), "/$defs/gone"),
        (field(json!({ "$id": "a".repeat(2000) })), "over 1024 bytes"),
    ] {
        let error = Schema::from_value(schema).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_reference_reads_no_file_and_no_address() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("schema.json");
    std::fs::write(&file, "{}").unwrap();
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    server.set_nonblocking(true).unwrap();

    let address = format!("http://{}/schema.json", server.local_addr().unwrap());
    for target in [url::Url::from_file_path(&file).unwrap().to_string(), address] {
        let error = Schema::from_value(json!({ "$ref": target })).unwrap_err().to_string();
        assert!(error.contains("same document"), "{error}");
    }
    assert_eq!(server.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}
