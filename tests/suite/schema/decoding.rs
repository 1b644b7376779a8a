//! Valid arguments become their Rust type as they would with serde_json.

use std::collections::BTreeMap;

use agent_core::prelude::*;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::harness::{Sent, says, send_to};

/// Its schema allows any value, so that decoding alone decides.
#[derive(Deserialize, JsonSchema)]
#[serde(bound = "T: DeserializeOwned")]
#[schemars(bound = "", rename = "Unchecked")]
struct Unchecked<T> {
    #[schemars(with = "Value")]
    it: T,
}

fn sender<T: DeserializeOwned + Serialize + Send + 'static>() -> impl Fn(&Value) -> Sent {
    let echo = async |_: RunContext, args: Unchecked<T>| Ok([serde_json::to_string(&args.it)?]);
    let tool = Tool::new("echo", "Echo.", echo).erase();
    move |value| send_to(&tool, &json!({ "it": value }).to_string())
}

#[derive(Serialize, Deserialize, PartialEq, Eq, PartialOrd, Ord)]
enum Shape {
    Dot,
    Circle(u8),
    Line(u8, u8),
    Box { width: u8 },
}

#[derive(Serialize, Deserialize, PartialEq, Eq, PartialOrd, Ord)]
struct Id(u8);

#[derive(Serialize, Deserialize)]
struct Pair(u8, u8);

#[derive(Serialize, Deserialize)]
struct Nothing;

#[derive(Serialize, Deserialize)]
struct Size {
    width: u8,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Either {
    Size(Size),
    List(Vec<i8>),
}

#[derive(Serialize, Deserialize)]
struct Flat {
    #[serde(flatten)]
    size: Size,
}

fn agrees<T: DeserializeOwned + Serialize + Send + 'static>() {
    let values = json!([
        null, true, 1, -1, 300, 0.5, u64::MAX, "", "a", "Dot", "Circle", [], [1], [1, 2], [1, 2, 3],
        [1, null], {}, { "width": 1 }, { "width": "a" }, { "width": 1, "Dot": null }, { "Dot": null },
        { "Dot": 1 }, { "Circle": 1 }, { "Line": [1, 2] }, { "Line": [1, 2, 3] },
        { "Box": { "width": 1 } }, { "1": 1 }, { "-1": 1 }, { "01": 1 }, { "+1": 1 }, { " 1": 1 },
        { "300": 1 }, { "true": 1 }, { u128::MAX.to_string(): 1 },
    ]);
    let (send, name) = (sender::<T>(), std::any::type_name::<T>());
    let mut accepted = 0;
    for value in values.as_array().unwrap() {
        let theirs = T::deserialize(value).map(|it| json!([serde_json::to_string(&it).unwrap()]));
        accepted += usize::from(theirs.is_ok());
        assert_eq!(send(value).ok().map(|it| it.value), theirs.ok(), "{value} as {name}");
    }
    assert!(accepted > 0, "no value is a {name}");
}

#[test]
fn every_kind_of_type_accepts_what_serde_json_accepts() {
    macro_rules! each {
        ($($type:ty),*) => { $(agrees::<$type>();)* };
    }
    each!((), bool, u8, i128, f64, char, String, Option<u8>, Vec<Option<u8>>, (u8, u8), [u8; 1]);
    each!(Shape, Id, Pair, Nothing, Size, Either, Flat, Value, Box<RawValue>, std::ffi::CString);
    each!(BTreeMap<String, u8>, BTreeMap<i8, u8>, BTreeMap<u128, u8>, BTreeMap<bool, u8>);
    each!(BTreeMap<Id, u8>, BTreeMap<Shape, u8>, BTreeMap<Option<u8>, u8>, BTreeMap<char, u8>);
}

#[test]
fn a_failure_names_the_innermost_field() {
    let send = sender::<BTreeMap<String, Vec<Shape>>>();
    let good = json!({ "Box": { "width": 1 } });
    let wide = json!({ "Box": { "width": 300 } });
    says(send(&json!({ "a": [good], "b": [good, wide] })), &["`it.b[1].Box.width` is not", "300"]);
    says(send(&json!({ "a": [good, { "Box": {} }] })), &["`it.a[1].Box` is not", "missing field"]);
    says(send(&json!({ "a": [{ "Line": [1, 2, 3] }] })), &["`it.a[0].Line` is not", "length 3"]);
    says(send(&json!({ "a": [good, "Oval"] })), &["`it.a[1]` is not valid", "`Dot`"]);
}
