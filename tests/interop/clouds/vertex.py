"""Vertex AI with a made-up service account, whose assertions google-auth verifies."""

import json
import sys
from urllib.parse import parse_qs

from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric import rsa
from google.auth import jwt
from loopback import Answer, Client, Request, Tokens, check_renewal, empty_folder, serve

ACCOUNT = "agent@made-up.iam.example"
PLACE = "projects/made-up/locations/europe-west1/publishers"
PATHS = {
    "gemini-3-flash": f"/v1beta1/{PLACE}/google/models/gemini-3-flash:generateContent",
    "claude-opus-4-7": f"/v1/{PLACE}/anthropic/models/claude-opus-4-7:rawPredict",
}
ANSWERS = {
    "gemini-3-flash": {
        "candidates": [
            {"content": {"parts": [{"text": "Fine."}]}, "finishReason": "STOP"}
        ]
    },
    "claude-opus-4-7": {
        "content": [{"type": "text", "text": "Fine."}],
        "stop_reason": "end_turn",
    },
}


def main(model: str) -> None:
    key, tokens = (
        rsa.generate_private_key(public_exponent=65537, key_size=2048),
        Tokens(),
    )
    public = key.public_key().public_bytes(
        pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo
    )
    private = key.private_bytes(
        pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption()
    )

    def answer(request: Request) -> Answer:
        if request.path == "/token":
            [assertion] = parse_qs(request.body.decode())["assertion"]
            claims = jwt.decode(assertion, public, audience=f"{url}/token")
            assert claims["iss"] == ACCOUNT
            assert claims["scope"] == "https://www.googleapis.com/auth/cloud-platform"
            token, life = tokens.issue()
            return 200, {"access_token": token, "expires_in": life}
        assert request.path == PATHS[model], request.path
        assert request.headers["x-goog-user-project"] == "payer"
        if tokens.admits(request.headers["authorization"]):
            return 200, ANSWERS[model]
        return 401, {
            "error": {"message": f"{request.headers['authorization']} has expired"}
        }

    url, file = serve(answer), empty_folder() / "account.json"
    account = {
        "type": "service_account",
        "project_id": "made-up",
        "client_email": ACCOUNT,
        "private_key": private.decode(),
        "token_uri": f"{url}/token",
    }
    file.write_text(json.dumps(account))
    client = Client(
        url,
        [f"vertex:{model}", "google", str(file)],
        GOOGLE_CLOUD_LOCATION="europe-west1",
        GOOGLE_CLOUD_QUOTA_PROJECT="payer",
    )
    check_renewal(client, tokens, private.decode().splitlines()[1])


if __name__ == "__main__":
    main(sys.argv[1])
