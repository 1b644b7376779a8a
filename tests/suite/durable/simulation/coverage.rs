//! What must have happened in some run, or the simulation proves nothing about it.

macro_rules! events {
    ($($event:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Seen {
            $($event,)*
        }

        pub const ALL: &[Seen] = &[$(Seen::$event,)*];
    };
}

events! {
    // The gate.
    ApprovedCallRan,
    ApprovedInnerCallRan,
    ApprovedUnderAnotherName,
    EditedCallRan,
    ChangedCallRan,
    GuardRefused,
    SeveralReasons,
    AskedAgainForNewReason,
    AskedInline,
    ExternalCall,
    ToldDenied,
    RuleMissed,
    OtherSiteRefused,
    // Executions.
    DeepestAgentRanTool,
    ExecutionCut,
    InnerCallInterrupted,
    Retried,
    RanAgainByDecision,
    RanAgainAsIdempotent,
    ToolTimedOut,
    AgentTimedOut,
    ToldUnknown,
    // Saves and streams.
    SaveFailed,
    SaveOutlastedGrace,
    LastSaveFailed,
    InnerEvent,
    ReaderFellBehind,
    // Ends.
    Paused,
    Stopped,
    Cancelled,
    TimedOut,
    LimitReached,
    ModelFailed,
    ToolFailedFatally,
    Crashed,
    ReportLost,
}
