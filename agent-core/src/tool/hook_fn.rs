//! The bounds of hooks. They are `Fn` bounds under another name, so that an error can name the fix.

macro_rules! hook_fn {
    ($(#[$doc:meta])* $name:ident($($input:ident),*)) => {
        $(#[$doc])*
        ///
        /// It is implemented for every such function and closure. An `async` closure is one only if
        /// it captures nothing: see [`HookResult`](super::HookResult).
        #[diagnostic::on_unimplemented(
            message = "this cannot be a hook or a tool's function",
            label = "not a plain `Fn` of the right parameters that is `Send + Sync + 'static`",
            note = "an `async` closure cannot lend what it captures to its future, so clone it in: \
                    `move |ctx, ..| {{ let it = it.clone(); async move {{ .. }} }}`",
            note = "it takes its parameters by value: `RunContext<Deps>`, not `&RunContext<Deps>`",
            note = "it runs many times and on any thread: keep what it changes in an `Arc<Mutex<_>>`"
        )]
        pub trait $name<$($input,)* Answer>: Fn($($input),*) -> Answer + Send + Sync + 'static {}

        #[diagnostic::do_not_recommend]
        impl<$($input,)* Answer, F> $name<$($input,)* Answer> for F
        where
            F: Fn($($input),*) -> Answer + Send + Sync + 'static,
        {
        }
    };
}

hook_fn! {
    /// `Fn(Context) -> Answer`, as a hook that is given only the context.
    ContextFn(Context)
}

hook_fn! {
    /// `Fn(Context, Input) -> Answer`, as a hook or a tool's function.
    HookFn(Context, Input)
}

hook_fn! {
    /// `Fn(Context, Call, Next) -> Answer`, as middleware.
    MiddlewareFn(Context, Call, Next)
}
