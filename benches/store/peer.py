"""The same steps on LangGraph's SQLite checkpointer, in its `sync` mode. It prints a table's row.

usage: peer.py FOLDER RUNS STEPS
"""

import asyncio
import sqlite3
import sys
import time
from pathlib import Path
from typing import Any

from langchain_core.messages import AIMessage, HumanMessage, ToolMessage
from langgraph.checkpoint.sqlite.aio import AsyncSqliteSaver
from langgraph.graph import END, START, MessagesState, StateGraph


def written() -> int:
    fields = dict(
        line.split(": ") for line in Path("/proc/self/io").read_text().splitlines()
    )
    return int(fields["wchar"])


def graph(steps: int) -> Any:
    """A model and a tool that do nothing. Unlike ours, the tool's arguments are not validated."""

    async def model(state: dict[str, Any]) -> dict[str, Any]:
        done = len(state["messages"]) // 2
        if done + 1 == steps:
            return {"messages": [AIMessage("Done.")]}
        call = {"name": "increment", "args": {"n": done}, "id": f"call_{done}"}
        return {"messages": [AIMessage("", tool_calls=[call])]}

    async def tool(state: dict[str, Any]) -> dict[str, Any]:
        [call] = state["messages"][-1].tool_calls
        return {
            "messages": [
                ToolMessage(str(call["args"]["n"] + 1), tool_call_id=call["id"])
            ]
        }

    async def route(state: dict[str, Any]) -> Any:
        return "tool" if state["messages"][-1].tool_calls else END

    builder = StateGraph(MessagesState)
    builder.add_node("model", model)
    builder.add_node("tool", tool)
    builder.add_edge(START, "model")
    builder.add_conditional_edges("model", route)
    builder.add_edge("tool", "model")
    return builder


async def main(folder: str, runs: int, steps: int) -> None:
    file = f"{folder}/{runs}-langgraph.db"
    async with AsyncSqliteSaver.from_conn_string(file) as saver:
        await saver.setup()
        await saver.conn.execute("PRAGMA synchronous = FULL")
        agent = graph(steps).compile(checkpointer=saver)

        async def run(number: int) -> None:
            config = {
                "configurable": {"thread_id": str(number)},
                "recursion_limit": 2 * steps + 2,
            }
            start = {"messages": [HumanMessage("Count.")]}
            state = await agent.ainvoke(start, config, durability="sync")
            assert len(state["messages"]) == 2 * steps

        began, cpu_before, written_before = (
            time.monotonic(),
            time.process_time(),
            written(),
        )
        await asyncio.gather(*map(run, range(runs)))
        seconds, cpu = time.monotonic() - began, time.process_time() - cpu_before
        wrote = written() - written_before

    size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    [(stored,)] = sqlite3.connect(file).execute(size)
    total = runs * steps
    print(
        f"| {runs} × {steps} | LangGraph | {total / seconds:.0f} | {cpu * 1e6 / total:.0f} "
        f"| {stored / total / 1e3:.1f} | {wrote / total / 1e3:.0f} |"
    )


asyncio.run(main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
