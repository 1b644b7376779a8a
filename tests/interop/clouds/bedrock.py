"""Bedrock and STS, with botocore as the judge. usage: bedrock.py requests|mantle|role|process"""

import json
import re
import sys
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, unquote

import converse
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from loopback import Answer, Client, Request, Tokens, check_renewal, empty_folder, serve

KEY_ID, SECRET, TOKEN = "AKIDMADEUP", "made-up-secret/+key", "made-up-session-token"
REGION = "eu-west-1"
MODEL = "bedrock:us.amazon.nova-pro-v1:0"
FINE = {
    "output": {"message": {"content": [{"text": "Fine."}]}},
    "stopReason": "end_turn",
}


def check_signature(request: Request, service: str) -> None:
    """Signs what arrived once more. The path is taken as it was sent."""
    sent = re.fullmatch(
        r"AWS4-HMAC-SHA256 Credential=(\S+), SignedHeaders=(\S+), Signature=(\w+)",
        request.headers["authorization"],
    )
    assert sent, "there is no signature"
    names, token = sent[2].split(";"), request.headers["x-amz-security-token"]
    assert {"host", "x-amz-date"} <= set(names)
    assert token is None or "x-amz-security-token" in names
    again = AWSRequest(
        "POST",
        f"http://{request.headers['host']}{request.path}",
        {name: request.headers[name] for name in names},
        request.body,
    )
    again.context["timestamp"] = request.headers["x-amz-date"]
    signer = SigV4Auth(Credentials(KEY_ID, SECRET, token), service, REGION)
    assert sent[1] == signer.scope(again), "the scope is wrong"
    signed = signer.string_to_sign(again, signer.canonical_request(again))
    assert sent[3] == signer.signature(signed, again), "the signature is wrong"


def requests() -> None:
    passed = []

    def answer(request: Request) -> Answer:
        check_signature(request, "bedrock")
        _, _, model, operation = request.path.split("/")
        converse.check(unquote(model), operation, json.loads(request.body))
        passed.append(model)
        return 200, FINE

    url = serve(answer)
    client = Client(url, [MODEL, "aws-keys", KEY_ID, SECRET, TOKEN], AWS_REGION=REGION)
    client.do("conversations")
    client.end(SECRET, TOKEN)
    assert len(set(passed)) > 1
    print(f"{len(passed)} requests are signed and valid")

    forger = Client(
        url, [MODEL, "aws-keys", KEY_ID, "another", TOKEN], AWS_REGION=REGION
    )
    assert "the signature is wrong" in forger.attempt("runs")
    forger.end()


def mantle() -> None:
    def answer(request: Request) -> Answer:
        check_signature(request, "bedrock-mantle")
        assert request.path == "/openai/v1/responses"
        message = {
            "type": "message",
            "content": [{"type": "output_text", "text": "Fine."}],
        }
        return 200, {"status": "completed", "output": [message]}

    arguments = ["bedrock:openai.gpt-5.5", "aws-keys", KEY_ID, SECRET, TOKEN]
    client = Client(serve(answer), arguments, AWS_DEFAULT_REGION=REGION)
    client.do("runs")
    client.end(SECRET, TOKEN)


def with_profile(settings: str, answer: Callable[[Request], Answer]) -> Client:
    config, url = empty_folder() / "config", serve(answer)
    config.write_text(f"[profile test]\nregion = {REGION}\n{settings}")
    return Client(
        url,
        [MODEL, "aws-profile", "test"],
        AWS_CONFIG_FILE=str(config),
        AWS_ENDPOINT_URL_STS=url,
        AWS_EC2_METADATA_DISABLED="true",
        PATH="/usr/bin:/bin",
    )


def role() -> None:
    tokens = Tokens()

    def answer(request: Request) -> Answer:
        if request.path == "/":
            check_signature(request, "sts")
            assert parse_qs(request.body.decode())["Action"] == ["AssumeRole"]
            return 200, assumed_role(*tokens.issue())
        check_signature(request, "bedrock")
        token = request.headers["x-amz-security-token"]
        if tokens.admits(token):
            return 200, FINE
        return 403, {"message": f"The security token {token} is expired"}

    settings = (
        "role_arn = arn:aws:iam::123456789012:role/agent\nsource_profile = keys\n"
        f"[profile keys]\naws_access_key_id = {KEY_ID}\naws_secret_access_key = {SECRET}\n"
    )
    check_renewal(with_profile(settings, answer), tokens, SECRET)


def assumed_role(token: str, life: int) -> str:
    end = datetime.now(UTC) + timedelta(seconds=life)
    return (
        "<AssumeRoleResponse><AssumeRoleResult><Credentials>"
        f"<AccessKeyId>{KEY_ID}</AccessKeyId><SecretAccessKey>{SECRET}</SecretAccessKey>"
        f"<SessionToken>{token}</SessionToken><Expiration>{end:%Y-%m-%dT%H:%M:%SZ}</Expiration>"
        "</Credentials></AssumeRoleResult></AssumeRoleResponse>"
    )


def process() -> None:
    def answer(request: Request) -> Answer:
        check_signature(request, "bedrock")
        return 200, FINE

    keys = empty_folder() / "keys.json"
    keys.write_text(
        json.dumps({"Version": 1, "AccessKeyId": KEY_ID, "SecretAccessKey": SECRET})
    )
    client = with_profile(f"credential_process = cat {keys}\n", answer)
    client.do("runs")
    client.end(SECRET)


if __name__ == "__main__":
    {test.__name__: test for test in (requests, mantle, role, process)}[sys.argv[1]]()
