"""A server on loopback, our client in an empty environment, and the test of renewal."""

import json
import os
import ssl
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

SHORT_LIFE = 4


@dataclass
class Request:
    path: str
    headers: Message
    body: bytes


Answer = tuple[int, object]


def serve(
    answer: Callable[[Request], Answer], tls: ssl.SSLContext | None = None
) -> str:
    """Starts a server and gives its address. A failed assertion is answered with status 400."""
    lock = threading.Lock()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            sent = self.rfile.read(int(self.headers["content-length"]))
            try:
                with lock:
                    status, said = answer(Request(self.path, self.headers, sent))
            except (AssertionError, ValueError) as error:
                status, said = 400, {"message": repr(error)}
            body = (said if isinstance(said, str) else json.dumps(said)).encode()
            self.send_response(status)
            self.send_header("content-length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

    server = Server(("127.0.0.1", 0), Handler)
    if tls:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"


def empty_folder() -> Path:
    return Path(tempfile.mkdtemp(dir=os.environ["SCRATCH"]))


class Client:
    def __init__(self, url: str, arguments: list[str], **variables: str) -> None:
        home = empty_folder()
        self.log = home / "log"
        # The proxy is our own server, which refuses to be one, so no request can leave the machine.
        environment = {
            "HOME": str(home),
            "BASE_URL": url,
            "HTTPS_PROXY": url,
            **variables,
        }
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [os.environ["CLIENT"], *arguments],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )

    def attempt(self, command: str) -> str:
        assert self.process.stdin and self.process.stdout
        print(command, file=self.process.stdin, flush=True)
        return self.process.stdout.readline().strip() or self.log.read_text()[-2000:]

    def do(self, command: str) -> None:
        outcome = self.attempt(command)
        assert outcome == "ok", outcome

    def end(self, *secrets: str) -> None:
        self.process.communicate(timeout=30)
        log = self.log.read_text()
        for secret in secrets:
            assert secret not in log, f"{secret} was logged"


class Tokens:
    """What a cloud has issued. The first has a short life."""

    def __init__(self) -> None:
        self.issued = 0
        self.revoked = 0
        self.refusals = 0

    def issue(self) -> tuple[str, int]:
        self.issued += 1
        return f"made-up-token-{self.issued}", SHORT_LIFE if self.issued == 1 else 3600

    def admits(self, token: str) -> bool:
        is_good = (
            self.revoked < int(token.rpartition("made-up-token-")[2]) <= self.issued
        )
        self.refusals += not is_good
        return is_good


def check_renewal(client: Client, tokens: Tokens, *secrets: str) -> None:
    client.do("runs")
    time.sleep(SHORT_LIFE)
    tokens.revoked = 1
    client.do("runs")
    client.do("runs")
    assert (tokens.issued, tokens.refusals) == (2, 0), vars(tokens)

    tokens.revoked = 2
    client.do("runs")
    assert tokens.issued == 3, vars(tokens)

    tokens.revoked = 1000
    error = client.attempt("runs")
    assert "authentication failed" in error and "[redacted]" in error, error
    client.end("made-up-token", *secrets)
    assert "hyper_util" in client.log.read_text(), "other crates must still be heard"
