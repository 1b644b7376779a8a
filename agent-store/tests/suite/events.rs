use agent_core::prelude::*;
use agent_store::Error;
use serde_json::json;

use crate::lab::{Lab, soon};
use crate::world::{World, agent, follow, output, pause, plain_agent, word, words};

fn text(events: &[Event]) -> String {
    let delta = |event: &Event| match event {
        Event::TextDelta { text, .. } => Some(text.clone()),
        _ => None,
    };
    events.iter().filter_map(delta).collect()
}

#[tokio::test]
async fn stored_events_are_those_of_a_stream() {
    let lab = Lab::new().await;
    let agent = agent().approver(|_, _| Decision::Approve).build().unwrap();
    let prompt = "do pay 1; nothing 2; pay 100; clerk pay 3+ pay 4; pay 0";
    let mut stream = agent.run_with(World::default(), prompt).stream();
    let mut streamed = Vec::new();
    while let Some(event) = stream.next().await {
        streamed.push(event.unwrap());
    }
    let run = lab.builder_for(agent).await.build().start("r", &(), prompt).await.unwrap();
    let stored = follow(&run, 0).await;
    assert_eq!(words(&run).await, Vec::from_iter(streamed.iter().filter_map(word)));
    assert_eq!(text(&stored), output(&run).await);
}

#[tokio::test]
async fn any_process_follows_from_any_number() {
    let lab = Lab::new().await;
    let run = lab.runs().await.start("r", &(), "do pay 1; pay 100").await.unwrap();
    let elsewhere = lab.client().await.handle("r");
    let approve = async { run.decide(pause(&run).await[0].id(), Decision::Approve).await.unwrap() };
    let (live, ()) = tokio::join!(follow(&elsewhere, 0), approve);
    for after in 0..=live.len() {
        let rest = follow(&elsewhere, after as u64).await;
        assert_eq!(json!(rest), json!(live[after..]));
    }
    assert!(elsewhere.events(u64::MAX).next().await.is_none());
}

#[tokio::test]
async fn progress_arrives_while_its_call_runs_and_a_stalled_reader_holds_up_nothing() {
    /// Report much.
    #[tool]
    async fn report(ctx: &RunContext<World>, n: u32) -> String {
        for at in 0..n {
            ctx.emit("line", at).await;
        }
        ctx.deps().opened().await;
        "reported".into()
    }

    let lab = Lab::new().await;
    let agent = plain_agent().tools(tools![report]).build().unwrap();
    let run = lab.builder_for(agent).await.build().start("r", &(), "do report 5000").await.unwrap();
    let mut stalled = run.events(0);
    soon(stalled.next()).await.unwrap().unwrap();
    let (mut events, mut lines) = (lab.client().await.handle("r").events(0), 0);
    while lines < 5000 {
        if let (_, Event::Data { data, .. }) = soon(events.next()).await.unwrap().unwrap() {
            assert_eq!(data, lines);
            lines += 1;
        }
    }
    drop(events);
    lab.world.open();
    assert_eq!(output(&run).await, "reported");
    assert_eq!(soon(stalled.next()).await.unwrap().unwrap().0, 2);
}

#[tokio::test]
async fn a_stream_can_end_at_a_pause_and_goes_on_after_a_failure() {
    let lab = Lab::new().await;
    let run = lab.runs().await.start("r", &(), "do pay 100").await.unwrap();
    let (mut events, mut last) = (run.events(0).until_pause(), None);
    while let Some(next) = soon(events.next()).await {
        last = Some(next.unwrap());
    }
    let Some((number, Event::ApprovalRequested { call, .. })) = last else { panic!("{last:?}") };

    run.cancel().await.unwrap();
    let mut events = run.events(number);
    assert!(matches!(soon(events.next()).await, Some(Err(Error::Run(_)))));
    assert!(events.next().await.is_none());

    run.resume().decide(call.id(), Decision::Approve).await.unwrap();
    let rest = Vec::from_iter(follow(&run, number).await.iter().filter_map(word));
    assert_eq!(rest[..3], ["decided call_1_1", "started call_1_1", "ended call_1_1 Success"]);
}
