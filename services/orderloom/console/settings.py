"""The console's own settings. Its address, TLS and tokens are set as a service's are."""

from pydantic import Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from orderloom.runtime.settings import PREFIX, TRUSTED_URL
from orderloom.solving.errors import Fault, InputError

CONSOLE_PREFIX = f"{PREFIX}CONSOLE_"


class ConsoleSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=CONSOLE_PREFIX, env_ignore_empty=True, frozen=True)

    url: str | None = Field(default=None, pattern=r"^https?://[^/@?#]+/?$")
    max_upload_megabytes: int = Field(default=16, ge=1, le=64)
    oidc_issuer: str | None = Field(default=None, pattern=TRUSTED_URL)
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    oidc_scope: str = "openid orderloom.read orderloom.write"

    @model_validator(mode="after")
    def _settings_fit_together(self) -> "ConsoleSettings":
        if bool(self.oidc_issuer) != bool(self.oidc_client_id):
            raise ValueError("CONSOLE_OIDC_ISSUER and CONSOLE_OIDC_CLIENT_ID go together")
        if self.oidc_client_secret and not self.oidc_client_id:
            raise ValueError("CONSOLE_OIDC_CLIENT_SECRET needs CONSOLE_OIDC_CLIENT_ID")
        return self


def read_console_settings() -> ConsoleSettings:
    try:
        return ConsoleSettings()
    except ValidationError as error:
        raise InputError(
            Fault(f"{CONSOLE_PREFIX}{found['loc'][0]}".upper() if found["loc"] else "settings", found["msg"])
            for found in error.errors()
        ) from None
