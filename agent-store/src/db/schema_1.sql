-- Times are Unix milliseconds on the database's clock. Whatever a model or a user wrote is inside
-- JSON, where any character can stand.

CREATE TABLE agent_schema (version BIGINT NOT NULL);
INSERT INTO agent_schema VALUES (1);

CREATE TABLE agent_conversations (
    key BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    agent TEXT NOT NULL,
    id TEXT NOT NULL,
    last_turn BIGINT,
    created_at BIGINT NOT NULL,
    changed_at BIGINT NOT NULL,
    UNIQUE (agent, id)
);

-- What one run added to a conversation. Each names the turn before it, so they can branch.
CREATE TABLE agent_turns (
    key BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    conversation BIGINT NOT NULL REFERENCES agent_conversations ON DELETE CASCADE,
    after_turn BIGINT,
    run_id TEXT NOT NULL,
    checksum BIGINT NOT NULL,
    messages TEXT NOT NULL
);
CREATE INDEX agent_turns_of_conversation ON agent_turns (conversation);

CREATE TABLE agent_runs (
    key BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    agent TEXT NOT NULL,
    conversation BIGINT REFERENCES agent_conversations ON DELETE CASCADE,
    after_turn BIGINT,
    stage TEXT NOT NULL,
    -- The process that drives it, and a number that goes up with each that does.
    owner BIGINT,
    fence BIGINT NOT NULL DEFAULT 0,
    -- When a process should take it: at the end of its lease, at a deadline, or at once.
    due_at BIGINT,
    take_overs BIGINT NOT NULL DEFAULT 0,
    -- Goes up with each change that its owner or those who wait for it must hear of.
    revision BIGINT NOT NULL DEFAULT 0,
    cancelled BIGINT NOT NULL DEFAULT 0,
    approval_timeout BIGINT,
    created_at BIGINT NOT NULL,
    changed_at BIGINT NOT NULL,
    ending TEXT
);
CREATE INDEX agent_runs_due ON agent_runs (agent, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX agent_runs_by_stage ON agent_runs (agent, stage, key);
CREATE INDEX agent_runs_of_conversation ON agent_runs (conversation) WHERE conversation IS NOT NULL;

-- Entry 0 is what the run began with. Each later one holds changes and events.
CREATE TABLE agent_journal (
    run BIGINT NOT NULL REFERENCES agent_runs ON DELETE CASCADE,
    number BIGINT NOT NULL,
    checksum BIGINT NOT NULL,
    entry TEXT NOT NULL,
    PRIMARY KEY (run, number)
);

-- A call as it was put to reviewers. It is open until the run has moved past it.
CREATE TABLE agent_questions (
    key BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run BIGINT NOT NULL REFERENCES agent_runs ON DELETE CASCADE,
    call_id TEXT NOT NULL,
    is_open BIGINT NOT NULL DEFAULT 1,
    asked_at BIGINT NOT NULL,
    deadline BIGINT,
    decided_at BIGINT,
    decision TEXT,
    call TEXT NOT NULL
);
CREATE INDEX agent_questions_of_run ON agent_questions (run, is_open);
CREATE INDEX agent_questions_waiting ON agent_questions (key) WHERE is_open = 1 AND decision IS NULL;

-- Messages for a live run, numbered from 0.
CREATE TABLE agent_inbox (
    run BIGINT NOT NULL REFERENCES agent_runs ON DELETE CASCADE,
    number BIGINT NOT NULL,
    message TEXT NOT NULL,
    PRIMARY KEY (run, number)
);

-- The business keys of `once` tools. They outlast their runs.
CREATE TABLE agent_once (
    key BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- SHA-256 of the tool's name and the business key, which may be of any length.
    digest TEXT NOT NULL UNIQUE,
    -- The idempotency key of the call that holds it, as JSON, and that call's run if it is stored.
    holder TEXT NOT NULL,
    run BIGINT,
    claimed_at BIGINT NOT NULL,
    settled_at BIGINT,
    call TEXT NOT NULL,
    result TEXT
);
CREATE INDEX agent_once_unsettled ON agent_once (key) WHERE settled_at IS NULL;
CREATE INDEX agent_once_settled ON agent_once (settled_at) WHERE settled_at IS NOT NULL;
