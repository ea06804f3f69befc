"""Certificates for loopback, and a small OAuth provider that stands in for a real one."""

import base64
import contextlib
import datetime
import ipaddress
import time
import uuid

import jwt
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from tests.parts import web_server

CLIENT_SECRET = "a client's secret"


def certificate(folder, name, address="127.0.0.1"):
    """A self-signed certificate for loopback, and its key."""
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    names = x509.SubjectAlternativeName([x509.DNSName(name), x509.IPAddress(ipaddress.ip_address(address))])
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
    cert_file, key_file, pem = folder / f"{name}.crt", folder / f"{name}.key", serialization.Encoding.PEM
    cert_file.write_bytes(builder.add_extension(names, False).sign(key, hashes.SHA256()).public_bytes(pem))
    key_file.write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return {"cert_file": cert_file, "key_file": key_file}


class IdentityProvider:
    """Serves its JWKS at /keys, and tokens by client credentials at /token."""

    def __init__(self):
        self.url, self.requests, self.is_down, self.token_seconds = "", [], False, 3600
        self.rotate()

    def rotate(self):
        self._key, self._key_id = rsa.generate_private_key(65537, 2048), uuid.uuid4().hex

    def token(self, subject):
        now = int(time.time())
        claims = {"sub": subject, "iss": self.url, "aud": "orderloom", "iat": now}
        claims["exp"] = now + self.token_seconds
        return jwt.encode(claims, self._key, "RS256", {"kid": self._key_id})

    def answer(self, request):
        self.requests.append((request.path, request.body))
        if self.is_down:
            return 503, {}, {}
        if request.path == "/keys":
            key = jwt.algorithms.RSAAlgorithm.to_jwk(self._key.public_key(), as_dict=True)
            return 200, {}, {"keys": [key | {"kid": self._key_id}]}
        client, secret = base64.b64decode(request.headers["authorization"].split()[1]).decode().split(":")
        if secret != CLIENT_SECRET:
            return 401, {}, {"error": "invalid_client"}
        return 200, {}, {"access_token": self.token(client), "expires_in": self.token_seconds}


@contextlib.contextmanager
def identity_provider():
    provider = IdentityProvider()
    with web_server(provider.answer) as provider.url:
        yield provider
