use agent_store::{Fault, Store};
use tokio::time::sleep;

use crate::lab::{LEASE, Lab, refusal, soon};
use crate::world::{output, pause};

#[tokio::test]
async fn a_wrong_url_is_named_but_not_repeated() {
    for url in [
        "",
        "runs.db",
        "mysql://me:hunter2@127.0.0.1/db",
        "sqlite:",
        "sqlite:a?key=hunter2",
        "postgres://me:hunter2@",
    ] {
        let error = Store::open(url).await.unwrap_err();
        assert!(
            error.to_string().contains("URL") && !format!("{error:?}").contains("hunter2"),
            "{error}"
        );
    }
}

#[cfg(feature = "sqlite")]
#[tokio::test]
async fn a_file_that_is_no_database_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let open =
        async |name| Store::open(&format!("sqlite:{}/{name}", folder.path().display())).await;
    std::fs::write(folder.path().join("notes"), "my notes").unwrap();
    assert_eq!(open("notes").await.unwrap_err().fault(), Some(Fault::Damaged));
    assert_eq!(std::fs::read(folder.path().join("notes")).unwrap(), b"my notes");
    assert_eq!(open("no/folder").await.unwrap_err().fault(), Some(Fault::Unavailable));
    open("new").await.unwrap();
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt as _;
        assert_eq!(folder.path().join("new").metadata().unwrap().mode() & 0o077, 0);
    }
}

#[tokio::test]
async fn many_processes_make_the_tables_at_once() {
    let lab = Lab::new().await;
    futures_util::future::join_all((0..6).map(|_| lab.store())).await;
}

#[tokio::test]
async fn a_newer_schema_is_refused() {
    let lab = Lab::new().await;
    lab.store().await;
    lab.sql("UPDATE agent_schema SET version = 999").await;
    let error = Store::open(&lab.url).await.unwrap_err();
    assert_eq!(error.fault(), Some(Fault::NewerVersion));
    assert!(error.to_string().contains("version 999"));
}

#[tokio::test]
async fn while_it_is_locked_no_call_starts_and_no_run_changes_hands() {
    let lab = Lab::new().await;
    let (runs, _other) = (lab.runs().await, lab.runs().await);
    let run = runs.start("r", &(), "do hold 1; pay 2").await.unwrap();
    lab.world.logged(1).await;
    let mut locker = lab.lock().await;
    lab.world.open();
    let error = soon(runs.start("late", &(), "Hi")).await.unwrap_err();
    assert_eq!(error.fault(), Some(Fault::Locked), "{error}");
    assert_eq!(lab.world.log(), ["hold 1"]);
    locker.sql("ROLLBACK").await;
    assert_eq!(output(&run).await, "held 1 | paid 2");
}

#[tokio::test]
async fn while_it_takes_no_entry_no_call_starts() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let run = runs.start("r", &(), "do hold 1; pay 2").await.unwrap();
    lab.world.logged(1).await;
    let (refuse, accept) = if lab.is_sqlite() {
        (
            "CREATE TRIGGER no BEFORE INSERT ON agent_journal BEGIN SELECT RAISE(ROLLBACK, 'no room'); END",
            "DROP TRIGGER no",
        )
    } else {
        (
            "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS
                $$ BEGIN RAISE disk_full USING MESSAGE = 'no room'; END $$;
            CREATE TRIGGER no BEFORE INSERT ON agent_journal FOR EACH ROW EXECUTE FUNCTION refuse()",
            "DROP TRIGGER no ON agent_journal",
        )
    };
    lab.sql(refuse).await;
    lab.world.open();
    assert!(soon(runs.start("late", &(), "Hi")).await.unwrap_err().fault().is_some());
    sleep(LEASE).await;
    assert_eq!(lab.world.log(), ["hold 1"]);
    lab.sql(accept).await;
    assert_eq!(output(&run).await, "held 1 | paid 2");
    assert_eq!(runs.list().await.unwrap().items().len(), 1);
}

#[tokio::test]
async fn a_damaged_run_says_so_and_harms_no_other() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let damages = [
        "UPDATE agent_journal SET entry = replace(entry, '100', '900') WHERE run = RUN",
        "UPDATE agent_journal SET number = 99 WHERE number = 1 AND run = RUN",
        "DELETE FROM agent_journal WHERE run = RUN",
        "UPDATE agent_questions SET call = '{' WHERE run = RUN",
    ];
    for (id, damage) in damages.iter().enumerate() {
        let run = runs.start(id.to_string(), &(), "do pay 100").await.unwrap();
        let calls = pause(&run).await;
        lab.sql(&damage.replace("RUN", &format!("(SELECT key FROM agent_runs WHERE id = '{id}')")))
            .await;
        let decided = run.decide(calls[0].id(), agent_store::Review::Approve);
        assert!(refusal(decided).await.contains("damaged"), "{damage}");
        run.cancel().await.unwrap();
        assert_eq!(soon(run.result()).await.unwrap_err().fault(), Some(Fault::Damaged));
        run.delete().await.unwrap();
    }
    assert_eq!(output(&runs.start("sound", &(), "do pay 1").await.unwrap()).await, "paid 1");
    assert_eq!(lab.world.log(), ["pay 1"]);
}
