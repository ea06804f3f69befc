"""Settings, read from environment variables that start with ORDERLOOM_."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, FilePath, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from orderloom.solving.errors import Fault, InputError

PREFIX = "ORDERLOOM_"
SERVICE_URL = r"^https?://[^@?#]+$"
# Keys and tokens travel by HTTPS, or stay on this machine.
TRUSTED_URL = r"^(https://[^@#]+|http://(localhost|127\.0\.0\.1)(:\d+)?(/[^#]*)?)$"


def _setting(default: Any, description: str, **bounds: Any) -> Any:
    return Field(default, description=description, **bounds)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    database_url: SecretStr = _setting(
        SecretStr("sqlite:///orderloom.db"),
        "The store: `sqlite:///PATH` or `postgresql://USER:PASSWORD@HOST/NAME`.",
    )
    database_connections: int = _setting(
        10, "The most connections that a replica opens to the store.", ge=2, le=1000
    )
    migrate_on_start: bool = _setting(True, "Bring the store's tables up to date when starting.")
    retention_days: float = _setting(30, "How long finished operations and handled event ids are kept.", gt=0)

    kafka_servers: str | None = _setting(None, "`HOST:PORT,...` of Kafka. Without it, the bus is the store.")
    topic_prefix: str = _setting(
        "orderloom", "Starts every topic and group name.", pattern=r"^[\w.-]{1,100}$"
    )
    kafka_create_topics: bool = _setting(True, "Create those of orderloom's topics that are missing.")
    kafka_partitions: int = _setting(12, "Partitions of each topic that orderloom creates.", ge=1)
    kafka_replication_factor: int | None = _setting(
        None, "Copies of each topic that orderloom creates. Default: the broker's.", ge=1
    )
    kafka_min_insync_replicas: int | None = _setting(
        None, "Their `min.insync.replicas`. Default: the broker's.", ge=1
    )
    kafka_session_seconds: float = _setting(15, "Silence after which a consumer loses its partitions.", ge=6)
    kafka_instance_id: str | None = _setting(
        None, "A stable consumer id, so that a restart needs no rebalance."
    )
    kafka_security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = _setting(
        "PLAINTEXT", "`PLAINTEXT`, `SSL`, `SASL_PLAINTEXT` or `SASL_SSL`."
    )
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = _setting(
        "PLAIN", "`PLAIN`, `SCRAM-SHA-256`, `SCRAM-SHA-512` or `OAUTHBEARER`."
    )
    kafka_username: str | None = _setting(None, "The SASL user, or the OAuth client's id.")
    kafka_password: SecretStr | None = _setting(None, "The SASL password, or that client's secret.")
    kafka_oauth_token_url: str | None = _setting(
        None, "Where `OAUTHBEARER` gets tokens by client credentials.", pattern=TRUSTED_URL
    )
    kafka_oauth_scope: str | None = _setting(None, "The scope to ask for there.")
    kafka_oauth_token_file: FilePath | None = _setting(
        None, "Or a file with the token, which is read at each login."
    )
    kafka_oauth_extensions: str | None = _setting(
        None, "`NAME=VALUE,...` to send with the token.", pattern=r"^[A-Za-z]+=[^,]+(,[A-Za-z]+=[^,]+)*$"
    )
    kafka_ca_file: FilePath | None = _setting(None, "Certificates that the brokers are verified against.")
    kafka_cert_file: FilePath | None = _setting(None, "The client certificate for Kafka.")
    kafka_key_file: FilePath | None = _setting(None, "Its private key.")

    host: str = _setting(
        "127.0.0.1", "The address of gRPC and metrics. Any but loopback needs authentication."
    )
    port: int = _setting(50051, "The gRPC port; 0 picks a free one.", ge=0, le=65535)
    metrics_port: int = _setting(9464, "The port of `/metrics`; 0 picks a free one.", ge=0, le=65535)
    tls_cert_file: FilePath | None = _setting(None, "The server's certificate chain, which turns TLS on.")
    tls_key_file: FilePath | None = _setting(None, "Its private key.")
    tls_client_ca_file: FilePath | None = _setting(None, "Require client certificates signed by these.")
    probe_port: int | None = _setting(
        None, "A second port with only the health service and no TLS, for Kubernetes.", ge=0, le=65535
    )
    max_connection_age_seconds: float | None = _setting(
        None, "Have clients connect anew this often, so that calls spread over replicas.", ge=1, le=86400
    )
    jwt_secret: SecretStr | None = _setting(
        None, "Require HS256 bearer tokens signed with this, of 32 characters or more.", min_length=32
    )
    jwt_public_key_file: FilePath | None = _setting(
        None, "Require tokens signed for this RSA, EC or Ed25519 key."
    )
    jwt_jwks_url: str | None = _setting(
        None, "Require tokens signed by a key of this JWKS, the issuer's `jwks_uri`.", pattern=TRUSTED_URL
    )
    jwt_leeway_seconds: float = _setting(30, "How far the issuer's clock may be off.", ge=0, le=600)
    jwt_audience: str = _setting("orderloom", "The `aud` that tokens must carry.")
    jwt_issuer: str | None = _setting(None, "The `iss` that tokens must carry.")
    allow_unauthenticated: bool = _setting(
        False, "Serve beyond loopback without tokens or client certificates."
    )

    max_message_megabytes: int = _setting(16, "The largest gRPC request and Kafka message.", ge=1, le=1024)
    max_time_limit_seconds: float = _setting(3600, "The longest time limit that `Solve` accepts.", gt=0)
    max_queued_operations: int = _setting(
        100, "Waiting solves per service, beyond which `Solve` is refused.", ge=1
    )
    max_queued_events: int = _setting(
        10_000, "Waiting events per plant, beyond which calls are refused.", ge=1
    )
    solver_processes: int = _setting(1, "One-off solves that a replica runs at once.", ge=1, le=64)
    plant_processes: int = _setting(1, "Plants that a replica of a service works on at once.", ge=1, le=64)
    solver_memory_megabytes: int = _setting(4096, "A solver process above this is killed.", ge=64)
    solver_grace_seconds: float = _setting(
        5, "A solver process this far past its time limit is killed.", gt=0
    )
    lease_seconds: float = _setting(15, "Silence after which another replica takes over work.", ge=1)
    drain_seconds: float = _setting(20, "How long running work may go on after SIGTERM.", ge=0)

    promise_work: float = _setting(2, "The most work, roughly seconds, to quote a batch of orders.", gt=0)
    plan_work: float = _setting(1, "The most work for each live plan, supply plan and day's schedule.", gt=0)
    schedule_days: int = _setting(1, "Working days ahead that are scheduled on machines.", ge=1, le=30)
    max_feedback_rounds: int = _setting(4, "Replans of an improved plan whose days cannot be timed.", ge=0)

    odata_url: str | None = _setting(
        None,
        "The root of the OData service from which `ingest` fetches orders.",
        pattern=SERVICE_URL,
    )
    odata_username: str | None = _setting(None, "Its user, for basic authentication.")
    odata_password: SecretStr | None = _setting(None, "That user's password.")
    schema_registry_url: str | None = _setting(
        None, "The root of the Confluent-compatible registry with a feed's Avro schemas.", pattern=SERVICE_URL
    )
    schema_registry_username: str | None = _setting(None, "Its user, for basic authentication.")
    schema_registry_password: SecretStr | None = _setting(None, "That user's password.")

    log_level: Literal["debug", "info", "warning", "error"] = _setting("info", "`debug` to `error`.")

    @model_validator(mode="after")
    def _settings_fit_together(self) -> "Settings":
        uses_sasl = self.kafka_security_protocol.startswith("SASL")
        has_kafka_files = self.kafka_ca_file or self.kafka_cert_file or self.kafka_key_file
        uses_oauth = self.kafka_sasl_mechanism == "OAUTHBEARER"
        token_sources = bool(self.kafka_oauth_token_url) + bool(self.kafka_oauth_token_file)
        needs_password = uses_sasl and not self.kafka_oauth_token_file
        key_sources = sum(map(bool, [self.jwt_secret, self.jwt_public_key_file, self.jwt_jwks_url]))
        problems = {
            "TLS_CERT_FILE and TLS_KEY_FILE go together": bool(self.tls_cert_file) != bool(self.tls_key_file),
            "TLS_CLIENT_CA_FILE needs TLS_CERT_FILE": self.tls_client_ca_file and not self.tls_cert_file,
            "set only one of JWT_SECRET, JWT_PUBLIC_KEY_FILE and JWT_JWKS_URL": key_sources > 1,
            "JWT_ISSUER needs JWT_SECRET, JWT_PUBLIC_KEY_FILE or JWT_JWKS_URL": self.jwt_issuer
            and not self.requires_tokens,
            "KAFKA_USERNAME, KAFKA_PASSWORD and a SASL KAFKA_SECURITY_PROTOCOL go together": (
                not needs_password == bool(self.kafka_username) == bool(self.kafka_password)
            ),
            "OAUTHBEARER and one of KAFKA_OAUTH_TOKEN_URL and KAFKA_OAUTH_TOKEN_FILE go together": (
                token_sources != uses_oauth
            ),
            "OAUTHBEARER needs a SASL KAFKA_SECURITY_PROTOCOL": uses_oauth and not uses_sasl,
            "KAFKA_OAUTH_SCOPE needs KAFKA_OAUTH_TOKEN_URL": (
                self.kafka_oauth_scope and not self.kafka_oauth_token_url
            ),
            "KAFKA_OAUTH_EXTENSIONS needs OAUTHBEARER": self.kafka_oauth_extensions and not uses_oauth,
            "SCHEMA_REGISTRY_USERNAME and SCHEMA_REGISTRY_PASSWORD go together": (
                bool(self.schema_registry_username) != bool(self.schema_registry_password)
            ),
            "ODATA_USERNAME and ODATA_PASSWORD go together": bool(self.odata_username)
            != bool(self.odata_password),
            "Kafka certificates need SSL or SASL_SSL as KAFKA_SECURITY_PROTOCOL": (
                has_kafka_files and not self.kafka_security_protocol.endswith("SSL")
            ),
        }
        if found := [text for text, is_wrong in problems.items() if is_wrong]:
            raise ValueError("; ".join(found))
        return self

    @property
    def requires_tokens(self) -> bool:
        return bool(self.jwt_secret or self.jwt_public_key_file or self.jwt_jwks_url)

    @property
    def max_message_bytes(self) -> int:
        return self.max_message_megabytes * 2**20


def read_settings(**overrides: str | float | Path | None) -> Settings:
    """The environment's settings, with the overrides that are not None. Errors never quote a value."""
    given: dict[str, Any] = {name: value for name, value in overrides.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as error:
        raise InputError(
            Fault(f"{PREFIX}{found['loc'][0]}".upper() if found["loc"] else "settings", found["msg"])
            for found in error.errors()
        ) from None
