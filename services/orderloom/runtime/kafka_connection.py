"""How to reach Kafka and log in: TLS, a password, or an OAuth token."""

import functools
import json
import threading
import time
from typing import Any

from kafka import KafkaConsumer, KafkaProducer
from kafka.errors import SaslAuthenticationFailedError
from kafka.net.sasl.oauth import AbstractTokenProvider

from orderloom.runtime.settings import Settings
from orderloom.runtime.web import OutageError, WebService

TIMEOUT_SECONDS = 10
# A token is renewed after this share of its life, so that none expires on its way to a broker.
TOKEN_LIFE_USED = 0.75


def connection_options(settings: Settings) -> dict[str, Any]:
    options: dict[str, Any] = {
        "bootstrap_servers": [server.strip() for server in (settings.kafka_servers or "").split(",")],
        "bootstrap_timeout_ms": TIMEOUT_SECONDS * 1000,
        "client_id": "orderloom",
        "security_protocol": settings.kafka_security_protocol,
        "ssl_cafile": settings.kafka_ca_file and str(settings.kafka_ca_file),
        "ssl_certfile": settings.kafka_cert_file and str(settings.kafka_cert_file),
        "ssl_keyfile": settings.kafka_key_file and str(settings.kafka_key_file),
    }
    if settings.kafka_sasl_mechanism == "OAUTHBEARER":
        tokens = _tokens_for(settings)
        tokens.token()  # Here a failure names its cause. Inside the client it would be a mere timeout.
        options |= {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": tokens}
    elif settings.kafka_password:
        options["sasl_mechanism"] = settings.kafka_sasl_mechanism
        options["sasl_plain_username"] = settings.kafka_username
        options["sasl_plain_password"] = settings.kafka_password.get_secret_value()
    return options


def forbid_topic_creation(client: KafkaConsumer | KafkaProducer) -> None:
    """kafka-python 3.0 ignores `allow_auto_create_topics`, so a mere reader would create a misspelt topic."""
    metadata = client._cluster if isinstance(client, KafkaConsumer) else client._metadata
    metadata.config["allow_auto_create_topics"] = False


class _Tokens(AbstractTokenProvider):
    """From a file that something else keeps fresh, or by OAuth's client credentials grant."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._issuer = WebService("the token endpoint", settings.kafka_username, settings.kafka_password)
        self._token, self._renew_at = "", 0.0
        self._lock = threading.Lock()

    def token(self) -> str:
        try:
            if file := self._settings.kafka_oauth_token_file:
                return file.read_text().strip()
            with self._lock:
                if time.monotonic() >= self._renew_at:
                    self._renew()
                return self._token
        except (OSError, OutageError) as error:
            raise SaslAuthenticationFailedError(f"no OAuth token: {error}") from None

    def extensions(self) -> dict[str, str]:
        pairs = (self._settings.kafka_oauth_extensions or "").split(",")
        return dict(pair.split("=", 1) for pair in pairs if pair)

    def _renew(self) -> None:
        scope = {"scope": self._settings.kafka_oauth_scope} if self._settings.kafka_oauth_scope else {}
        url = self._settings.kafka_oauth_token_url or ""
        answer = self._issuer.ask(url, {"grant_type": "client_credentials"} | scope)
        try:
            grant = json.loads(answer.data)
            self._token = grant["access_token"]
            self._renew_at = time.monotonic() + TOKEN_LIFE_USED * float(grant.get("expires_in", 0))
        except (ValueError, LookupError, TypeError):
            raise OutageError(f"the token endpoint answered {answer.status} without a token") from None


_tokens_for = functools.cache(_Tokens)
