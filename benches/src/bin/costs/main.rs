//! CPU by protocol, by size and by threads. It reads Linux's scheduler statistics.
//!
//! Arguments choose among the parts: `protocols`, `sizes`, `threads` and `search`.

mod replies;
mod search;
mod server;

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};
use std::{fs, thread};

use agent_benches::{answer, idle_model, order_tools};
use agent_core::Agent;
use agent_core::provider::{Protocol, from_name};
use anyhow::{Context as _, ensure};
use server::{Script, Server};
use tokio::runtime::{Builder, Runtime};

const ROUNDS: usize = 7;
const LONG: Script = Script { tools: 10, calls: 20, tags: 0, words: 4, streamed: false };
const WIDE: Script = Script { tools: 200, calls: 2, ..LONG };
const STREAM: Script = Script { calls: 1, tags: 1000, words: 5000, streamed: true, ..LONG };
const PROTOCOLS: [(&str, Protocol); 4] = [
    ("openai-chat", Protocol::OpenAiChat),
    ("openai", Protocol::OpenAiResponses),
    ("anthropic", Protocol::Anthropic),
    ("google", Protocol::Gemini),
];

fn main() -> anyhow::Result<()> {
    type Part = fn() -> anyhow::Result<()>;
    let parts: [(&str, Part); 4] = [
        ("protocols", protocols),
        ("sizes", sizes),
        ("threads", threads),
        ("search", search::report),
    ];
    let wanted = Vec::from_iter(std::env::args().skip(1));
    let is_wanted = |name: &str| wanted.is_empty() || wanted.iter().any(|it| it == name);
    parts.into_iter().filter(|(name, _)| is_wanted(name)).try_for_each(|(_, part)| part())
}

fn runtime() -> anyhow::Result<Runtime> {
    Ok(Builder::new_current_thread().enable_all().build()?)
}

/// The CPU time of this thread, and so not the server's.
fn cpu_time() -> anyhow::Result<Duration> {
    // The kernel brings the figure up to date when a thread gives way.
    thread::yield_now();
    let statistics = fs::read_to_string("/proc/thread-self/schedstat")?;
    Ok(Duration::from_nanos(statistics.split(' ').next().context("no statistics")?.parse()?))
}

struct Case {
    agent: Agent,
    script: Script,
    server: Server,
    /// For one run, in the best round.
    cpu: Duration,
    bytes: usize,
}

impl Case {
    fn new((vendor, protocol): (&str, Protocol), script: Script) -> anyhow::Result<Self> {
        let server = Server::start(protocol, script)?;
        let model = from_name(&format!("{vendor}:m"))?.base_url(&server.url).api_key("none");
        let agent = Agent::builder(model).instructions("You are an order assistant.");
        let agent = agent.tools(order_tools(script.tools)).max_steps(script.calls + 1).build()?;
        Ok(Self { agent, script, server, cpu: Duration::MAX, bytes: 0 })
    }

    async fn round(&mut self) -> anyhow::Result<()> {
        self.server.traffic.store(0, Ordering::Relaxed);
        let (start, mut runs) = (Instant::now(), 0);
        let cpu_before = cpu_time()?;
        while start.elapsed() < Duration::from_millis(150) {
            let text = answer(&self.agent, self.script.streamed).await?;
            ensure!(text.split_whitespace().count() == self.script.words, "a wrong answer");
            runs += 1;
        }
        self.cpu = self.cpu.min((cpu_time()? - cpu_before) / runs);
        self.bytes = self.server.traffic.load(Ordering::Relaxed) / runs as usize;
        Ok(())
    }
}

/// The cases take turns, so that a noisy stretch hits them alike.
fn measure(cases: &mut [Case]) -> anyhow::Result<()> {
    let runtime = runtime()?;
    (0..ROUNDS)
        .try_for_each(|_| cases.iter_mut().try_for_each(|case| runtime.block_on(case.round())))
}

fn protocols() -> anyhow::Result<()> {
    println!(
        "| CPU for a run | Chat Completions | Responses | Anthropic | Gemini |\n| --- | --- | --- | --- | --- |"
    );
    for (name, script) in [("20 calls", LONG), ("200 tools", WIDE), ("Streamed", STREAM)] {
        let mut cases =
            PROTOCOLS.map(|it| Case::new(it, script)).into_iter().collect::<Result<Vec<_>, _>>()?;
        measure(&mut cases)?;
        let ratio = |case: &Case| format!("{:.2}×", case.cpu.div_duration_f64(cases[0].cpu));
        println!(
            "| {name} | {:.2?} | {} |",
            cases[0].cpu,
            Vec::from_iter(cases[1..].iter().map(ratio)).join(" | ")
        );
    }
    Ok(())
}

fn sizes() -> anyhow::Result<()> {
    println!("\n| Ten times the size | Bytes on the wire | CPU |\n| --- | --- | --- |");
    let pairs = [
        ("200 to 2,000 steps", Script { calls: 200, ..LONG }, Script { calls: 2000, ..LONG }),
        ("200 to 2,000 tools", WIDE, Script { tools: 2000, ..WIDE }),
        (
            "0.25 to 2.5 MB of streamed arguments",
            Script { words: 4, ..STREAM },
            Script { words: 4, tags: 10_000, ..STREAM },
        ),
    ];
    for (name, small, large) in pairs {
        let mut cases = [Case::new(PROTOCOLS[0], small)?, Case::new(PROTOCOLS[0], large)?];
        measure(&mut cases)?;
        let [small, large] = cases;
        let bytes = large.bytes as f64 / small.bytes as f64;
        println!("| {name} | {bytes:.1}× | {:.1}× |", large.cpu.div_duration_f64(small.cpu));
    }
    Ok(())
}

/// With an idle model, since a server would compete for the cores. That also leaves nothing but
/// the state that runs share, which is where threads could get in each other's way.
fn threads() -> anyhow::Result<()> {
    const RUNS: u32 = 1000;
    let build = || Agent::builder(idle_model(19)).tools(order_tools(10)).build();
    let work = |agent: &Agent| {
        runtime()?.block_on(async {
            for _ in 0..RUNS {
                answer(agent, false).await?;
            }
            anyhow::Ok(())
        })
    };
    let (agent, other) = (build()?, build()?);
    let cases = [vec![&agent], vec![&agent, &agent], vec![&agent, &other]];
    let mut best = [Duration::MAX; 3];
    for _ in 0..3 * ROUNDS {
        for (agents, best) in cases.iter().zip(&mut best) {
            let start = Instant::now();
            thread::scope(|scope| {
                let workers = Vec::from_iter(agents.iter().map(|it| scope.spawn(|| work(it))));
                workers
                    .into_iter()
                    .try_for_each(|it| it.join().ok().context("a worker panicked")?)
            })?;
            *best = start.elapsed().min(*best);
        }
    }
    let [shared, apart] = [1, 2].map(|case| 2.0 * best[0].div_duration_f64(best[case]));
    println!("\nWith an idle model, a step takes {:.1?}.", best[0] / (RUNS * 20));
    println!(
        "Two threads give {shared:.2}× the throughput of one ({apart:.2}× with an agent each)."
    );
    Ok(())
}
