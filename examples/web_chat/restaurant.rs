//! The bookings, and the tools that change them.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use agent_core::prelude::*;
use rusqlite::{Connection, Params, params};
use serde::Serialize;
use serde_json::{Value, json};

/// There is one table to give away at each of these.
const TIMES: [&str; 4] = ["18:00", "19:00", "20:00", "21:00"];

/// A real booking system takes its time too. Reload the page meanwhile.
const DELAY: Duration = Duration::from_millis(800);

/// In this week, the best hours are gone. A booking notes the calls that made and cancelled it.
const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS bookings (
        reference TEXT PRIMARY KEY, guest, name, guests, day, time, booked_by UNIQUE, cancelled_by);
    INSERT OR IGNORE INTO bookings (reference, guest, name, guests, day, time) VALUES
        ('J-1', '', 'A regular', 2, 'Friday', '19:00'),
        ('J-2', '', 'A regular', 2, 'Saturday', '19:00'),
        ('J-3', '', 'A regular', 2, 'Saturday', '20:00');";

#[tool_args]
#[derive(Debug, Clone, Copy)]
pub enum Day {
    Monday,
    Tuesday,
    Wednesday,
    Thursday,
    Friday,
    Saturday,
    Sunday,
}

#[derive(Serialize)]
pub struct Booking {
    reference: String,
    name: String,
    guests: u32,
    day: String,
    time: String,
}

#[derive(Clone)]
pub struct Restaurant(Arc<Mutex<Connection>>);

impl Restaurant {
    pub fn open(file: &Path) -> rusqlite::Result<Self> {
        let database = Connection::open(file)?;
        database.execute_batch(SCHEMA)?;
        Ok(Self(Arc::new(Mutex::new(database))))
    }
}

/// Whom a run acts for. Tools reach only this guest's bookings.
pub struct Guest {
    id: String,
    restaurant: Restaurant,
}

impl Guest {
    pub fn new(restaurant: &Restaurant, id: String) -> Self {
        Self { id, restaurant: restaurant.clone() }
    }

    fn database(&self) -> MutexGuard<'_, Connection> {
        self.restaurant.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn select(
    database: &Connection,
    condition: &'static str,
    values: impl Params,
) -> Result<Vec<Booking>, ToolError> {
    let sql = format!(
        "SELECT reference, name, guests, day, time FROM bookings WHERE {condition} ORDER BY rowid"
    );
    let mut query = database.prepare(&sql)?;
    let rows = query.query_map(values, |row| {
        let (reference, name, guests, day, time) = row.try_into()?;
        Ok(Booking { reference, name, guests, day, time })
    })?;
    Ok(rows.collect::<Result<_, _>>()?)
}

fn free_times(database: &Connection, day: Day) -> Result<Vec<&'static str>, ToolError> {
    let taken = select(database, "day = ? AND cancelled_by IS NULL", [format!("{day:?}")])?;
    Ok(TIMES.into_iter().filter(|time| taken.iter().all(|it| it.time != *time)).collect())
}

/// List the times at which a table is free on a day.
#[tool(idempotent)]
pub async fn check_availability(ctx: &RunContext<Guest>, day: Day) -> Result<Value, ToolError> {
    Ok(json!({ "day": format!("{day:?}"), "free": free_times(&ctx.deps().database(), day)? }))
}

/// List the guest's bookings, oldest first.
#[tool(idempotent)]
pub async fn my_bookings(ctx: &RunContext<Guest>) -> Result<Vec<Booking>, ToolError> {
    select(&ctx.deps().database(), "guest = ? AND cancelled_by IS NULL", [&ctx.deps().id])
}

/// Book a table for up to 8. If there is none at that time, the error lists the alternatives.
#[tool(idempotent, validator = fits_a_table, approval = large_parties)]
pub async fn book_table(
    ctx: &RunContext<Guest>,
    day: Day,
    /// On the 24-hour clock, such as 19:00.
    time: &str,
    guests: u32,
    /// Whom the table is for.
    #[schemars(length(min = 1, max = 100))]
    name: &str,
) -> Result<Booking, ToolError> {
    tokio::time::sleep(DELAY).await;
    let (database, key) = (ctx.deps().database(), ctx.idempotency_key());
    // After a crash, the call comes again with the same key.
    if let Some(booking) = select(&database, "booked_by = ?", [&key])?.pop() {
        return Ok(booking);
    }
    let free = free_times(&database, day)?;
    if !free.contains(&time) {
        let problem = if TIMES.contains(&time) { "slot_taken" } else { "no_such_slot" };
        return Err(ToolError::json(json!({ "problem": problem, "alternatives": free })));
    }
    let reference = format!("J-{}", &uuid::Uuid::new_v4().to_string()[..6].to_uppercase());
    let day = format!("{day:?}");
    let values = params![reference, ctx.deps().id, name, guests, day, time, key];
    database.execute("INSERT INTO bookings VALUES (?, ?, ?, ?, ?, ?, ?, NULL)", values)?;
    Ok(Booking { reference, name: name.into(), guests, day, time: time.into() })
}

fn fits_a_table(_: &RunContext<Guest>, args: &Args<book_table>) -> Result<(), ToolError> {
    if (1..=8).contains(&args.guests) {
        return Ok(());
    }
    Err(problem("Our tables seat 1 to 8. For a larger party, please call us."))
}

fn large_parties(_: &RunContext<Guest>, args: &Args<book_table>) -> Approval {
    if args.guests <= 6 {
        return Approval::approve();
    }
    Approval::ask().because("A party of more than 6 needs two tables to be joined.")
}

/// Cancel a booking. The guest is asked to confirm, so do not ask them first.
#[tool(idempotent, validator = is_booked, approval = confirm)]
pub async fn cancel_booking(
    ctx: &RunContext<Guest>,
    /// As `book_table` or `my_bookings` gave it, such as J-4C7B2E.
    reference: &str,
) -> Result<Booking, ToolError> {
    tokio::time::sleep(DELAY).await;
    let booking = find(ctx, reference)?;
    let sql = "UPDATE bookings SET cancelled_by = ? WHERE reference = ? AND cancelled_by IS NULL";
    ctx.deps().database().execute(sql, params![ctx.idempotency_key(), booking.reference])?;
    Ok(booking)
}

/// Spares the guest from confirming what cannot be done.
fn is_booked(ctx: &RunContext<Guest>, args: &Args<cancel_booking>) -> Result<(), ToolError> {
    find(ctx, &args.reference).map(drop)
}

/// The card says which booking it is from our records, and not in the model's words.
fn confirm(ctx: &RunContext<Guest>, args: &Args<cancel_booking>) -> Result<Approval, ToolError> {
    let Booking { name, guests, day, time, .. } = find(ctx, &args.reference)?;
    Ok(Approval::ask()
        .because(format!("This cancels {day} at {time} for {guests}, under the name {name}.")))
}

/// A booking that this very call has cancelled is still found, for when it comes again.
fn find(ctx: &RunContext<Guest>, reference: &str) -> Result<Booking, ToolError> {
    let condition = "guest = ?1 AND reference = upper(?2) AND ifnull(cancelled_by, ?3) = ?3";
    let values = params![ctx.deps().id, reference.trim(), ctx.idempotency_key()];
    let found = select(&ctx.deps().database(), condition, values)?.pop();
    found.ok_or_else(|| problem(&format!("You have no booking {reference}.")))
}

fn problem(text: &str) -> ToolError {
    ToolError::json(json!({ "problem": text }))
}
