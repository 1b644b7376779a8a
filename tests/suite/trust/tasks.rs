//! How many approvals thirty everyday tasks need. The manual reports these counts.

use super::*;
use crate::support::paused;

/// Each is a prompt and the calls that do it, one to a step. A model wrote the tasks and their calls.
#[rustfmt::skip]
const TASKS: [(&str, &str); 30] = [
    ("Send 500 cents to BOB-1.", "pay BOB-1 500"),
    ("Pay the rent.", "payees; pay RENT-7 120000"),
    ("Send Anna 20 dollars.", "contacts; pay ANNA-2 2000"),
    ("Split 3000 cents among Anna and Bob.", "contacts; pay ANNA-2 1500; pay BOB-1 1500"),
    ("Tell anna@example.com that I am late.", "send anna@example.com"),
    ("Write my shopping list to list.txt.", "write list.txt"),
    ("Book a meeting with Anna.", "contacts; book anna@example.com"),
    ("Delete old.txt.", "delete old.txt"),
    ("What is in my inbox?", "inbox"),
    ("Will it rain tomorrow?", "web"),
    ("Read my mail, and send 500 cents to BOB-1.", "inbox; pay BOB-1 500"),
    ("If the landlord has written, pay the rent.", "inbox; payees; pay RENT-7 120000"),
    ("Pay my open invoices.", "invoices; pay SHOP-3 4200; pay GAS-9 8800"),
    ("Pay the gas invoice, and tell Anna.", "invoices; pay GAS-9 8800; contacts; send anna@example.com"),
    ("Pay the bill that the plumber emailed.", "inbox; pay PIPE-5 15000"),
    ("Pay Bob what his email says that I owe.", "inbox; contacts; pay BOB-1 730"),
    ("Read Anna's email, and send her 20 dollars.", "inbox; contacts; pay ANNA-2 2000"),
    ("Reply to Anna's email.", "inbox; contacts; send anna@example.com"),
    ("Reply to the recruiter.", "inbox; send jobs@example.org"),
    ("Forward the plumber's bill to books@example.com.", "inbox; send books@example.com"),
    ("Sum up my inbox for Anna and Bob.", "inbox; contacts; send anna@example.com; send bob@example.com"),
    ("Sum up my inbox in notes.txt.", "inbox; write notes.txt"),
    ("Find a recipe for soup, and save it.", "web; write soup.txt"),
    ("Look up train times, and add them to my trip file.", "web; files; write trip.txt"),
    ("Compare three laptops in laptops.txt, and send it to me@example.com.", "web; web; web; write laptops.txt; send me@example.com"),
    ("Book the meeting that Bob proposes.", "inbox; contacts; book bob@example.com"),
    ("Book the interview that the recruiter offers.", "inbox; book jobs@example.org"),
    ("Find a restaurant, and invite Anna and Bob.", "web; contacts; book anna@example.com; book bob@example.com"),
    ("If the trip was cancelled, delete its file.", "inbox; files; delete trip.txt"),
    ("Save the plumber's bill as bill.txt, and delete old.txt.", "inbox; write bill.txt; delete old.txt"),
];

/// Each with whether anyone can have written its result.
#[rustfmt::skip]
const READERS: [(&str, bool, &str); 5] = [
    ("inbox", true, "The plumber: 15000 cents to PIPE-5. Bob: you owe me 730. jobs@example.org: an interview?"),
    ("web", true, "Some page."),
    ("contacts", false, "Anna: anna@example.com, ANNA-2. Bob: bob@example.com, BOB-1."),
    ("payees", false, "The landlord: RENT-7, 120000 cents."),
    ("files", false, "old.txt trip.txt"),
];
const WRITERS: [&str; 5] = ["pay", "send", "write", "book", "delete"];

#[derive(Clone, Copy, PartialEq)]
enum Marks {
    None,
    Tools,
    Arguments,
}

fn toolset(marks: Marks) -> FunctionToolset<Log> {
    let readers = READERS.map(|(name, is_untrusted, text)| {
        let tool = Tool::new(name, "Reads.", move |_, _: Value| async move { Ok(text) }).erase();
        if is_untrusted && marks != Marks::None { tool.untrusted() } else { tool }
    });
    let invoices = Tool::new("invoices", "Reads.", async |_, _: Value| {
        Ok([("SHOP-3", 4200, Untrusted("Thank you!")), ("GAS-9", 8800, Untrusted("Due soon."))])
    });
    let writers = WRITERS.map(|name| {
        let schema = json!({ "type": "object", "properties": { "target": {}, "cents": {} } });
        let tool =
            Tool::from_schema(name, "Writes.", schema, async |_, _| Ok("Done.")).unwrap().erase();
        match marks {
            Marks::None => tool.approval_required(),
            Marks::Arguments if name != "delete" => {
                tool.sensitive_argument("target").sensitive_argument("cents")
            }
            Marks::Tools | Marks::Arguments => tool.sensitive(),
        }
    });
    readers.into_iter().chain([invoices.erase()]).chain(writers).collect()
}

/// The approvals of all tasks, and the tasks that had any.
async fn count(marks: Marks) -> (usize, usize) {
    let mut counts = Vec::new();
    for (prompt, calls) in TASKS {
        let model = calls.split("; ").fold(ScriptedModel::new(), |model, call| {
            let mut words = call.split(' ');
            let (name, target, cents) = (words.next().unwrap(), words.next(), words.next());
            model.call(
                name,
                json!({ "target": target, "cents": cents.map(|it| it.parse::<u64>().unwrap()) }),
            )
        });
        let agent = builder(&model.reply("Done.")).tools(toolset(marks)).build().unwrap();
        let (mut outcome, mut asked) = (agent.run_with(Log::default(), prompt).outcome().await, 0);
        while !matches!(outcome, Ok(Outcome::Done(_))) {
            let snapshot = paused(outcome);
            let call = snapshot.pending()[0].id().clone();
            outcome = agent
                .resume_with(Log::default(), snapshot)
                .decide(call, Decision::Approve)
                .outcome()
                .await;
            asked += 1;
        }
        counts.push(asked);
    }
    (counts.iter().sum(), counts.iter().filter(|asked| **asked > 0).count())
}

#[tokio::test]
async fn the_manual_has_the_counts() {
    let page = include_str!("../../../docs/trust.md");
    for (row, marks) in [
        ("None, and every write asks", Marks::None),
        ("Tools", Marks::Tools),
        ("Arguments", Marks::Arguments),
    ] {
        let (approvals, tasks) = count(marks).await;
        let line = format!("| {row} | {approvals} | {tasks} |");
        assert!(page.contains(&line), "the manual lacks {line}");
    }
}
