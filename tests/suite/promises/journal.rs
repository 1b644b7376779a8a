//! The changes between snapshots fold back into the same run, and do not grow with it.

use agent_core::message::LoadErrorKind;
use agent_core::run::Changes;

use super::*;
use crate::support::*;

/// Every state that a run is saved in, and its last.
async fn states(agent: AgentBuilder<Log>) -> Vec<Snapshot> {
    let saved = Arc::new(Mutex::new(Vec::new()));
    let (seen, inbox) = (saved.clone(), agent_core::run::Inbox::new());
    let sender = inbox.clone();
    let agent = agent
        .on_tool_end(move |_, call| if call.is::<pay>() { sender.send("Thanks.") } else { Ok(()) });
    let agent = agent.checkpoint(move |_, it| seen.lock().unwrap().push(it)).build().unwrap();
    let run = agent
        .run_with(Log::default(), "Go")
        .run_id("r")
        .inbox(inbox)
        .approval_for("pay", Approval::ask());
    let result = run.approver(|_, _| Decision::Edit(amount(2)).by("staff:17")).await.unwrap();
    let mut states = saved.lock().unwrap().clone();
    states.push(result.snapshot());
    states
}

fn busy() -> AgentBuilder<Log> {
    let calls = [("pay", amount(1)), ("work", job("a", 1)), ("nothing", json!({}))];
    let inner = planning(calls.clone())
        .tools(tools![pay::tool().approval_required(), work::tool().once(|_, args| args.label)]);
    let rewriting =
        tools![work].wrapped(|_, call, next| next.run(call.with_arguments(job("b", 1))));
    planning(calls.into_iter().chain([("helper", json!({ "prompt": "Do it" }))]))
        .tools(tools![pay, inner.build().unwrap().as_tool("helper", "Helps.")])
        .toolset(rewriting)
        .on_step_end(|_, _| ())
        .prepare_step(|ctx| {
            let mut messages = ctx.current_messages().clone();
            messages.push(Message::user("Hurry."));
            if ctx.step() % 2 == 0 {
                StepSettings::new().messages(messages).instructions(ctx.step().to_string())
            } else {
                StepSettings::new()
            }
        })
}

fn entry(later: &Snapshot, earlier: &Snapshot) -> String {
    serde_json::to_string(&later.changes_since(earlier)).unwrap()
}

#[tokio::test(start_paused = true)]
async fn the_changes_between_any_two_states_lead_from_one_to_the_other() {
    let states = states(busy()).await;

    assert!(states.len() > 25);
    for (earlier, later) in states.iter().flat_map(|it| states.iter().map(move |other| (it, other)))
    {
        let mut loaded = through_json(earlier);
        loaded.apply(serde_json::from_str(&entry(later, earlier)).unwrap()).unwrap();
        assert_eq!((loaded.to_json(), loaded.messages()), (later.to_json(), later.messages()));
    }
}

#[tokio::test(start_paused = true)]
async fn changes_that_do_not_follow_a_snapshot_leave_it_as_it_was() {
    let states = states(busy()).await;
    let mut snapshot = states[0].clone();

    let error = snapshot.apply(states[2].changes_since(&states[1])).unwrap_err();

    assert_eq!((error.kind(), snapshot.to_json()), (LoadErrorKind::Malformed, states[0].to_json()));
    let from_later_release =
        entry(&states[1], &states[0]).replacen(r#""from""#, r#""new":1,"from""#, 1);
    assert!(serde_json::from_str::<Changes>(&from_later_release).is_err());
}

#[tokio::test(start_paused = true)]
async fn a_journal_is_under_twice_the_size_of_its_run() {
    let states =
        states(planning(vec![("work", job("a", 0)); 200]).tools(tools![work, pay]).max_steps(201))
            .await;

    let bytes: usize = states.windows(2).map(|pair| entry(&pair[1], &pair[0]).len()).sum();

    assert!(bytes < 2 * states.last().unwrap().to_json().len(), "{bytes}");
}

fn sample(name: &str) -> std::path::PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "stored", "v2", name].iter().collect()
}

#[tokio::test(start_paused = true)]
#[ignore = "writes files"]
async fn write_missing_samples() {
    let states = states(busy()).await;
    let entries = states.windows(2).map(|pair| entry(&pair[1], &pair[0]) + "\n");
    let in_inner_call = states.iter().rfind(|it| !it.interrupted().is_empty()).unwrap();
    for (name, text) in [
        ("journal.jsonl", format!("{}\n{}", states[0].to_json(), String::from_iter(entries))),
        ("finished.json", states.last().unwrap().to_json()),
        ("inner_running.json", in_inner_call.to_json()),
    ] {
        if !sample(name).exists() {
            std::fs::write(sample(name), text).unwrap();
        }
    }
}

/// These files must never be changed.
#[tokio::test(start_paused = true)]
async fn the_stored_samples_open_whole_and_resume() {
    let read = |name| std::fs::read_to_string(sample(name)).unwrap();
    let journal = read("journal.jsonl");
    let mut folded = Snapshot::from_json(journal.lines().next().unwrap()).unwrap();
    for line in journal.lines().skip(1) {
        folded.apply(serde_json::from_str(line).unwrap()).unwrap();
    }
    assert_eq!(folded.to_json(), read("finished.json"));

    let (snapshot, log) =
        (Snapshot::from_json(&read("inner_running.json")).unwrap(), Log::default());
    assert_eq!(snapshot.to_json(), read("inner_running.json"));
    let run = busy().build().unwrap().resume_with(log.clone(), snapshot);
    run.decide("call_4_1/call_2_1", Decision::RunAgain).await.unwrap();
    assert_eq!(log.entries(), ["start a", "end a"]);
}
