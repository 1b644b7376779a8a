//! A message for a live run reaches the model once, or is handed back.

use agent_core::run::Inbox;
use agent_core::testing::ScriptedModel;
use tokio::time::sleep;

use super::*;
use crate::support::*;

fn texts(history: &History) -> Vec<String> {
    history.iter().map(Message::text).collect()
}

#[tokio::test(start_paused = true)]
async fn a_message_follows_the_results_of_its_step_in_the_request_the_history_and_the_events() {
    let model =
        ScriptedModel::new().call("work", job("a", 50)).call("work", job("b", 0)).reply("Done");
    let agent = builder(&model).tools(tools![work]).prepare_step(|ctx| {
        if ctx.step() == 1 {
            StepSettings::new().messages(vec![Message::user("Short")])
        } else {
            StepSettings::new()
        }
    });
    let inbox = Inbox::new();
    let stream =
        agent.build().unwrap().run_with(Log::default(), "Go").inbox(inbox.clone()).stream();

    let ((events, ended), ()) = tokio::join!(collect(stream), async {
        sleep(ms(10)).await;
        ["One", "Two"].into_iter().for_each(|text| inbox.send(text).unwrap());
    });

    let result = ended.unwrap().into_result().unwrap();
    assert_eq!(texts(result.messages()), ["Go", "", "", "One", "Two", "", "", "Done"]);
    assert_eq!(texts(model.requests()[1].messages()), ["Short", "", "", "One", "Two"]);
    assert_eq!(through_json(&result.snapshot()).messages_received(), 2);
    assert_contains(event_types(&events).join(" "), &["step_ended message_delivered step_started"]);
    assert_eq!(Message::user(inbox.send("Three").unwrap_err().into_message()).text(), "Three");
}

#[tokio::test(start_paused = true)]
async fn whenever_it_is_sent_and_whatever_ends_the_run_it_is_delivered_once_or_handed_back() {
    let agent = planning([("work", job("a", 20)), ("pay", amount(1))])
        .tools(tools![work, pay::tool().approval_required()]);
    let agent = agent.on_step_end(async |_, _| sleep(ms(10)).await).build().unwrap();
    let mut fates = [0; 3];
    for (sent_at, cancelled_at) in (1..70).step_by(4).flat_map(|it| [(it, 15), (it, 25), (it, 999)])
    {
        let (inbox, log) = (Inbox::new(), Log::default());
        let run = async {
            let first = agent
                .run_with(log.clone(), "Go")
                .inbox(inbox.clone())
                .cancel_on(cancel_after(cancelled_at));
            let snapshot = through_json(first.await.unwrap_err().snapshot());
            assert_paired(&snapshot.messages());
            agent
                .resume_with(log.clone(), snapshot)
                .inbox(inbox.clone())
                .approver(|_, _| Decision::Approve)
                .await
                .unwrap()
        };

        let (result, sent) = tokio::join!(run, async {
            sleep(ms(sent_at)).await;
            inbox.send("Hurry")
        });

        let delivered = texts(result.messages()).iter().filter(|it| *it == "Hurry").count();
        let fate = [delivered, result.undelivered().len(), usize::from(sent.is_err())];
        assert_eq!(
            (fate.iter().sum::<usize>(), result.snapshot().messages_received()),
            (1, delivered)
        );
        fates = [0, 1, 2].map(|at| fates[at] + fate[at]);
    }
    assert!(fates.iter().all(|count| *count > 0), "{fates:?}");
}

#[tokio::test(start_paused = true)]
async fn a_dropped_run_leaves_its_messages_in_the_inbox() {
    let agent = planning([("work", job("a", 99))]).tools(tools![work]).build().unwrap();
    let inbox = Inbox::new();
    let run = tokio::time::timeout(
        ms(50),
        agent.run_with(Log::default(), "Go").inbox(inbox.clone()).into_future(),
    );

    let _ = tokio::join!(run, async {
        sleep(ms(10)).await;
        inbox.send("Hurry").unwrap();
    });

    assert!(inbox.send("Again").is_err());
    assert_eq!(inbox.close().len(), 1);
}
