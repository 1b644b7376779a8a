//! The macros, each with an example. Those stand here because they need this crate to compile.

/// # Example
///
/// ```
/// use agent_core::prelude::*;
///
/// /// Give the verdict.
/// #[output_tool]
/// struct Verdict {
///     guilty: bool,
/// }
///
/// # let model = agent_core::testing::ScriptedModel::new();
/// let judge: Agent<(), Verdict> = Agent::builder(model).output(Verdict::tool()).build()?;
/// # Ok::<_, agent_core::tool::BuildError>(())
/// ```
#[doc(inline)]
pub use agent_macros::output_tool;
/// # Example
///
/// ```
/// use agent_core::prelude::*;
///
/// /// Add two numbers.
/// #[plain_tool]
/// async fn add(a: u32, #[schemars(range(max = 100))] b: u32) -> u64 {
///     u64::from(a) + u64::from(b)
/// }
///
/// let tools: FunctionToolset = tools![add];
/// ```
#[doc(inline)]
pub use agent_macros::plain_tool;
/// # Example
///
/// ```
/// use agent_core::prelude::*;
///
/// struct Library {
///     titles: Vec<String>,
/// }
///
/// /// Say whether a book is on the shelf.
/// #[tool(read_only, timeout = "5s")]
/// async fn has_book(
///     ctx: &RunContext<Library>,
///     /// The whole title.
///     title: String,
/// ) -> bool {
///     ctx.deps().titles.contains(&title)
/// }
///
/// let tools: FunctionToolset<Library> = tools![has_book];
/// ```
#[doc(inline)]
pub use agent_macros::tool;
/// # Example
///
/// ```
/// use agent_core::prelude::*;
///
/// #[tool_args]
/// enum Speed {
///     Normal,
///     /// Costs twice as much.
///     Express,
/// }
///
/// /// Send a parcel.
/// #[plain_tool]
/// async fn send(speed: Speed) {}
/// ```
#[doc(inline)]
pub use agent_macros::tool_args;
/// # Example
///
/// ```
/// use agent_core::prelude::*;
///
/// /// Send money.
/// #[plain_tool]
/// async fn pay(cents: u32) -> String { format!("{cents} sent") }
///
/// /// Close an account.
/// #[plain_tool]
/// async fn close(account: String) {}
///
/// #[tool_calls]
/// enum Bank {
///     Pay(pay),
///     Close(close),
/// }
///
/// fn decide(call: &agent_core::run::PendingCall) -> Decision {
///     match call.typed() {
///         Some(Bank::Pay(call)) if call.args.cents < 500 => Decision::Approve,
///         Some(Bank::Pay(_)) => Decision::deny("That is too much."),
///         Some(Bank::Close(call)) => Decision::deny(format!("{} stays open.", call.args.account)),
///         None => Decision::deny("This is no tool of the bank."),
///     }
/// }
/// ```
#[doc(inline)]
pub use agent_macros::tool_calls;
/// # Example
///
/// ```
/// use agent_core::prelude::*;
///
/// #[tool_error]
/// #[derive(Debug, thiserror::Error)]
/// enum RefundError {
///     #[error("no order has the id {0}")]
///     #[feedback]
///     NotFound(u32),
///     #[error("the bank is busy")]
///     #[retry]
///     Busy,
///     #[error("database: {0}")]
///     Database(String),
/// }
///
/// /// Refund an order.
/// #[plain_tool(max_retries = 2)]
/// async fn refund(order: u32) -> Result<String, RefundError> {
///     Err(RefundError::NotFound(order))
/// }
/// ```
#[doc(inline)]
pub use agent_macros::tool_error;
/// # Example
///
/// ```
/// use agent_core::prelude::*;
///
/// #[tool_result]
/// struct Weather {
///     celsius: i8,
/// }
///
/// /// Today's weather.
/// #[plain_tool]
/// async fn weather(city: String) -> Weather {
///     Weather { celsius: 12 }
/// }
/// ```
#[doc(inline)]
pub use agent_macros::tool_result;
/// # Example
///
/// ```
/// use agent_core::prelude::*;
///
/// /// Search the shop.
/// #[plain_tool]
/// async fn search(words: String) {}
///
/// let patient = search::tool().name("search_archive").max_retries(3);
/// let tools: FunctionToolset = tools![search, (patient)];
/// ```
#[doc(inline)]
pub use agent_macros::tools;
/// # Example
///
/// ```
/// use agent_core::prelude::*;
///
/// struct Shop {
///     stock: u32,
/// }
///
/// #[toolset]
/// impl Shop {
///     /// Count the stock.
///     #[plain_tool]
///     async fn stock(&self) -> u32 {
///         self.stock
///     }
/// }
///
/// let tools: FunctionToolset = Shop { stock: 3 }.into_toolset();
/// ```
#[doc(inline)]
pub use agent_macros::toolset;
