//! Steps on SQLite, through the store and in a bare loop. It prints rows of a table. Linux only.
//!
//! usage: agent-store-bench FOLDER RUNS STEPS

use std::path::Path;
use std::time::{Duration, Instant};

use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use agent_store::{Runs, Store};
use anyhow::{Context as _, ensure};
use futures_util::future::try_join_all;
use rusqlite::Connection;
use serde_json::json;

const ROUNDS: usize = 7;
/// The sizes of a step's two entries: that its call runs, and its result.
const ENTRIES: [usize; 2] = [930, 320];
/// How many entries the store lets share a commit.
const SHARED: usize = 512;

/// Add one.
#[plain_tool]
async fn increment(n: u64) -> u64 {
    n + 1
}

#[derive(Clone, Copy)]
struct Load {
    runs: usize,
    steps: usize,
}

struct Cost {
    time: Duration,
    cpu: Duration,
    written: u64,
}

fn main() -> anyhow::Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [folder, runs, steps] = &arguments[..] else { anyhow::bail!("usage: FOLDER RUNS STEPS") };
    let load = Load { runs: runs.parse()?, steps: steps.parse()? };
    type Subject = fn(&Path, Load) -> anyhow::Result<Cost>;
    let subjects: [(&str, Subject); 3] = [
        ("agent-store", store),
        ("Bare loop", |file, load| bare(file, load, 1)),
        ("Bare loop, sharing commits", |file, load| bare(file, load, SHARED)),
    ];
    let subjects = &subjects[..if load.runs > 1 { 3 } else { 2 }];
    let mut rounds = Vec::from_iter(subjects.iter().map(|_| Vec::new()));
    // In turns, so that all meet the same disk and the same neighbours.
    for round in 0..ROUNDS {
        for (at, (_, subject)) in subjects.iter().enumerate() {
            let file = Path::new(folder).join(format!("{runs}-{round}-{at}.db"));
            rounds[at].push((subject(&file, load)?, stored_bytes(&file)?));
        }
    }
    let steps = (load.runs * load.steps) as f64;
    for ((name, _), mut rounds) in subjects.iter().zip(rounds) {
        rounds.sort_by_key(|(cost, _)| cost.time);
        let (Cost { time, cpu, written }, stored) = &rounds[ROUNDS / 2];
        let (rate, cpu) = (steps / time.as_secs_f64(), cpu.as_secs_f64() * 1e6 / steps);
        let (stored, written) = (*stored as f64 / steps / 1e3, *written as f64 / steps / 1e3);
        println!(
            "| {} × {} | {name} | {rate:.0} | {cpu:.0} | {stored:.1} | {written:.0} |",
            load.runs, load.steps
        );
    }
    Ok(())
}

fn store(file: &Path, load: Load) -> anyhow::Result<Cost> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
    let model = FnModel::new(move |request| match request.messages().len() / 2 {
        done if done + 1 == load.steps => ModelResponse::from_text("Done."),
        done => ModelResponse::new([call("increment", json!({ "n": done }))]),
    });
    let agent = Agent::builder(model).tools(tools![increment]).max_steps(load.steps).build()?;
    let store = runtime.block_on(Store::open(&format!("sqlite:{}", file.display())))?;
    let runs = Runs::new(store, "counter", agent, |()| async { anyhow::Ok(()) });
    let run = async |id: usize| {
        let result = runs.start(id.to_string(), &(), "Count.").await?.result().await?;
        ensure!(result.steps().len() == load.steps);
        Ok(())
    };
    measure(|| runtime.block_on(try_join_all((0..load.runs).map(run))).map(drop))
}

/// Makes entries of the same sizes durable at the same points, and does nothing else.
fn bare(file: &Path, load: Load, shared: usize) -> anyhow::Result<Cost> {
    let mut db = Connection::open(file)?;
    db.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
        CREATE TABLE journal (run BIGINT, number BIGINT, entry TEXT, PRIMARY KEY (run, number))",
    )?;
    let entries = ENTRIES.map(|size| "x".repeat(size));
    let runs = Vec::from_iter(0..load.runs as i64);
    measure(|| {
        for (number, entry) in (0_i64..).zip(entries.iter().cycle().take(2 * load.steps)) {
            for runs in runs.chunks(shared) {
                let tx = db.transaction()?;
                for run in runs {
                    let sql = "INSERT INTO journal VALUES (?1, ?2, ?3)";
                    tx.prepare_cached(sql)?.execute((run, number, entry))?;
                }
                tx.commit()?;
            }
        }
        Ok(())
    })
}

fn measure(work: impl FnOnce() -> anyhow::Result<()>) -> anyhow::Result<Cost> {
    let (began, cpu_before, written_before) = (Instant::now(), cpu()?, written()?);
    work()?;
    Ok(Cost {
        time: began.elapsed(),
        cpu: cpu()? - cpu_before,
        written: written()? - written_before,
    })
}

/// User and system time of all threads, which Linux gives in hundredths of a second.
fn cpu() -> anyhow::Result<Duration> {
    let stat = std::fs::read_to_string("/proc/self/stat")?;
    let fields = stat.rsplit_once(") ").context("no name")?.1.split(' ');
    let ticks = fields.skip(11).take(2).map(str::parse::<u64>).sum::<Result<u64, _>>()?;
    Ok(Duration::from_millis(ticks * 10))
}

fn written() -> anyhow::Result<u64> {
    let io = std::fs::read_to_string("/proc/self/io")?;
    Ok(io.lines().find_map(|line| line.strip_prefix("wchar: ")).context("no wchar")?.parse()?)
}

fn stored_bytes(file: &Path) -> anyhow::Result<i64> {
    let sql = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
    Ok(Connection::open(file)?.query_row(sql, [], |row| row.get(0))?)
}
