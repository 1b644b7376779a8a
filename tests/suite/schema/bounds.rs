//! Constraints on the types that money and time really use.

use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use rust_decimal::Decimal;
use serde_json::{Value, json};

use crate::support::{Log, builder, told};

#[tool_args]
struct Money(Decimal);

#[tool_args]
struct Line {
    #[schemars(range(min = 0, max = 500))]
    price: Decimal,
}

/// Logs each amount.
#[tool]
async fn charge(
    ctx: &RunContext<Log>,
    #[schemars(range(min = 0, max = 500))] plain: Option<Decimal>,
    #[schemars(range(min = 0, max = 500))] wrapped: Option<Money>,
    #[serde(default)]
    #[schemars(inner(range(min = 0, max = 500)))]
    listed: Vec<Decimal>,
    #[serde(default)] lines: Vec<Line>,
) {
    let single = plain.into_iter().chain(wrapped.map(|money| money.0));
    let many = listed.into_iter().chain(lines.into_iter().map(|line| line.price));
    single.chain(many).for_each(|amount| ctx.deps().add(amount));
}

/// What the tool logged, and what the model was told.
async fn send(
    tools: FunctionToolset<Log>,
    name: &str,
    calls: &[String],
) -> (Vec<String>, Vec<String>) {
    let model = ScriptedModel::new().calls(calls.iter().map(|it| (name, it))).reply("Done.");
    let log = Log::default();
    let result = builder(&model).tools(tools).build().unwrap().run_with(log.clone(), "Go.").await;
    (log.entries(), told(result.unwrap().messages()))
}

/// The JSON text `amount` in each place that `charge` has for one.
fn in_each_place(amount: &str) -> Vec<String> {
    vec![
        format!(r#"{{"plain":{amount}}}"#),
        format!(r#"{{"wrapped":{amount}}}"#),
        format!(r#"{{"listed":[{amount}]}}"#),
        format!(r#"{{"lines":[{{"price":{amount}}}]}}"#),
        format!(r#"{{"listed":{}}}"#, Value::from(format!("[{amount}]"))),
    ]
}

#[tokio::test]
async fn a_bound_holds_to_the_last_digit_of_a_string() {
    for inside in [r#""500""#, r#""500.000""#, r#""0""#, r#""499.99999999999999999999""#, "12.5"] {
        let (ran, told) = send(tools![charge], "charge", &in_each_place(inside)).await;
        assert_eq!(ran.len(), 5, "{inside}: {told:?}");
    }
    let outside = ["900", r#""900""#, r#""-20.00""#, r#""500.00000000000000000001""#, r#""-0.01""#];
    for outside in outside {
        let (ran, told) = send(tools![charge], "charge", &in_each_place(outside)).await;
        assert_eq!(ran, [""; 0], "{outside}");
        assert!(told.iter().all(|it| it.contains("500") || it.contains("at least 0")), "{told:?}");
    }
}

fn spelling(random: &mut fastrand::Rng) -> String {
    let mut one_of = |choices: &[&'static str]| choices[random.usize(..choices.len())];
    let text = [
        one_of(&["", "", "", "", "", " ", "$"]),
        one_of(&["", "", "", "-", "+"]),
        one_of(&[
            "0", "5", "50", "499", "500", "500", "501", "0500", "9_00", "1,000", "", "0x1F5", "٩٠٠",
        ]),
        one_of(&[
            "",
            "",
            ".",
            ".0",
            ".01",
            ".000000000000000000001",
            ".9999999999999999999999999999",
        ]),
        one_of(&["", "", "", "", "e0", "e1", "E2", "e+3", "e-1", "e-40", "e99999999999999999999"]),
        one_of(&["", "", "", "", "", " ", "\n", "_"]),
    ];
    match random.u8(..4) {
        0 => text.concat(),
        _ => Value::from(text.concat()).to_string(),
    }
}

#[tokio::test]
async fn no_spelling_of_an_amount_outside_its_bounds_reaches_the_tool() {
    let mut random = fastrand::Rng::with_seed(17);
    let mut reached = 0;
    for _ in 0..40 {
        let calls = Vec::from_iter((0..50).flat_map(|_| in_each_place(&spelling(&mut random))));
        for amount in send(tools![charge], "charge", &calls).await.0 {
            let amount: Decimal = amount.parse().unwrap();
            assert!((Decimal::ZERO..=Decimal::from(500)).contains(&amount), "{amount}");
            reached += 1;
        }
    }
    assert!(reached > 200, "only {reached} amounts were valid");
}

#[tokio::test]
async fn dates_ids_and_addresses_are_checked_before_the_tool_runs() {
    /// Logs its arguments.
    #[tool]
    async fn book(
        ctx: &RunContext<Log>,
        day: chrono::NaiveDate,
        at: chrono::DateTime<chrono::Utc>,
        until: jiff::Timestamp,
        id: uuid::Uuid,
        #[schemars(length(max = 30), regex(pattern = "^https:"))] page: url::Url,
    ) {
        ctx.deps().add(format!("{day} {at} {until} {} {page}", id.is_nil()));
    }

    let valid = json!({
        "day": "2024-02-29", "at": "2024-01-01T12:00:00+01:00", "until": "2024-01-02T00:00:00Z",
        "id": uuid::Uuid::nil(), "page": "https://example.com/",
    });
    let (ran, _) = send(tools![book], "book", &[valid.to_string()]).await;
    assert_eq!(
        ran,
        ["2024-02-29 2024-01-01 11:00:00 UTC 2024-01-02T00:00:00Z true https://example.com/"]
    );

    let faults = [
        ("day", "2023-02-29"),
        ("at", "2024-01-01T12:00:00"),
        ("until", "tomorrow"),
        ("id", "1234"),
        ("page", "http://example.com/"),
        ("page", "https://example.com/a/very/long/path"),
    ];
    for (field, value) in faults {
        let mut arguments = valid.clone();
        arguments[field] = value.into();
        let (ran, told) = send(tools![book], "book", &[arguments.to_string()]).await;
        assert!(ran.is_empty() && told[0].contains(field), "{told:?}");
    }
}

#[test]
fn a_constraint_that_cannot_apply_to_a_named_type_fails_the_build() {
    #[tool_args]
    struct Name(#[allow(dead_code)] String);

    /// A range on a date.
    #[plain_tool]
    fn on_date(#[schemars(range(min = 2000))] _day: chrono::NaiveDate) {}

    /// A range on text in a wrapper.
    #[plain_tool]
    fn on_name(#[schemars(range(max = 9))] _name: Option<Name>) {}

    /// A length on a struct.
    #[plain_tool]
    fn on_line(#[schemars(length(max = 9))] _line: Line) {}

    let cases =
        [(tools![on_date], "`range`"), (tools![on_name], "`range`"), (tools![on_line], "`length`")];
    for (tools, constraint) in cases {
        let error = builder(&ScriptedModel::new()).tools(tools).build().unwrap_err().to_string();
        assert!(error.contains(constraint) && error.contains("cannot apply"), "{error}");
    }
}
