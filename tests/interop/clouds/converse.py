"""Checks a Converse request against botocore's model of the service, and the rules beside it."""

import base64
import json
import re
from itertools import pairwise
from typing import Any

import botocore.session
from botocore.validate import ParamValidator

SERVICE = botocore.session.get_session().get_service_model("bedrock-runtime")


def check(model: str, operation: str, body: dict[str, Any]) -> None:
    name = {"converse": "Converse", "converse-stream": "ConverseStream"}[operation]
    shape = SERVICE.operation_model(name).input_shape
    parameters = {"modelId": model, **body}
    report = ParamValidator().validate(parameters, shape)
    assert not report.has_errors(), report.generate_report()
    check_bounds(parameters, shape)
    check_turns(body)


def check_bounds(value: Any, shape: Any) -> None:
    """botocore leaves patterns, enums and upper bounds to the service."""
    limits, where = shape.metadata, f"{shape.name}: {value!r}"
    if shape.type_name == "structure" and not shape.is_document_type:
        for key, member in value.items():
            check_bounds(member, shape.members[key])
    elif shape.type_name == "list":
        for item in value:
            check_bounds(item, shape.member)
    elif shape.type_name == "blob":
        base64.b64decode(value, validate=True)
    if "max" in limits:
        assert (value if isinstance(value, int | float) else len(value)) <= limits[
            "max"
        ], where
    if "pattern" in limits:
        assert re.fullmatch(limits["pattern"], value), where
    if "enum" in limits:
        assert value in limits["enum"], where


def check_turns(body: dict[str, Any]) -> None:
    messages = body["messages"]
    for at, message in enumerate(messages):
        assert message["role"] == ("user", "assistant")[at % 2], (
            "the roles do not alternate"
        )
        assert message["content"], "a message is empty"
        assert not of("document", message) or of("text", message), (
            "a document has no text"
        )
        for before, block in pairwise(message["content"]):
            assert not ("cachePoint" in block and before.keys() & {"document", "video"})
        assert all(text.strip() for text in of("text", message)), "a text is blank"
    for question, answer in pairwise(messages):
        calls = [call["toolUseId"] for call in of("toolUse", question)]
        assert calls == [result["toolUseId"] for result in of("toolResult", answer)]
        assert not calls or "toolConfig" in body, "calls need tools"

    holders = messages + [
        it for message in messages for it in of("toolResult", message)
    ]
    names = [
        document["name"] for holder in holders for document in of("document", holder)
    ]
    assert len(set(names)) == len(names) <= 5, names
    assert all(
        re.fullmatch(r"[-\w()\[\]]+( [-\w()\[\]]+)*", it, re.ASCII) for it in names
    ), names
    assert json.dumps(body).count('"cachePoint"') <= 4


def of(kind: str, holder: dict[str, Any]) -> list[Any]:
    return [block[kind] for block in holder["content"] if kind in block]
