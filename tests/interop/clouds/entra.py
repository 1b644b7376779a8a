"""Azure OpenAI with a made-up application, and a stand-in for Microsoft Entra."""

import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import parse_qs

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric import ec
from loopback import Answer, Client, Request, Tokens, check_renewal, empty_folder, serve

SECRET = "made-up-client-secret"


def certificate() -> tuple[ssl.SSLContext, Path]:
    """Entra is only ever asked over TLS."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=loopback"), timedelta(days=1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), 1, now - day, now + day
    )
    signed = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    public, private = empty_folder() / "public.pem", empty_folder() / "private.pem"
    public.write_bytes(signed.public_bytes(pem.Encoding.PEM))
    private.write_bytes(
        key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(public, private)
    return context, public


def main() -> None:
    tokens = Tokens()

    def entra(request: Request) -> Answer:
        assert request.path == "/tenant/oauth2/v2.0/token"
        form = parse_qs(request.body.decode())
        assert form["scope"] == ["https://cognitiveservices.azure.com/.default"]
        if form["client_secret"] != [SECRET]:
            return 401, {
                "error_description": f"{form['client_secret'][0]} is no secret of ours"
            }
        token, life = tokens.issue()
        return 200, {"access_token": token, "expires_in": life}

    def openai(request: Request) -> Answer:
        assert (
            request.path == "/openai/v1/responses" and "api-key" not in request.headers
        )
        if not tokens.admits(request.headers["authorization"]):
            return 401, {
                "error": {"message": f"{request.headers['authorization']} has expired"}
            }
        message = {
            "type": "message",
            "content": [{"type": "output_text", "text": "Fine."}],
        }
        return 200, {"status": "completed", "output": [message]}

    tls, trusted = certificate()
    url, authority = serve(openai), serve(entra, tls)

    def client(secret: str) -> Client:
        return Client(
            url,
            ["azure:gpt-5", "azure", "tenant", "client", secret],
            AZURE_AUTHORITY_HOST=authority,
            AZURE_OPENAI_API_KEY="a-key-that-credentials-replace",
            SSL_CERT_FILE=str(trusted),
        )

    check_renewal(client(SECRET), tokens, SECRET)
    stranger = client("a-wrong-secret")
    assert "[redacted] is no secret of ours" in stranger.attempt("runs")
    stranger.end("a-wrong-secret")


if __name__ == "__main__":
    main()
