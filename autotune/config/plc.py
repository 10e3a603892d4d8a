"""How to reach a PLC."""

from pathlib import Path
from typing import Literal

from autotune.config.tags import WordOrder
from autotune.settings import Duration, Settings


class Security(Settings):
    """OPC UA security."""

    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
    mode: Literal["sign-and-encrypt", "sign"] = "sign-and-encrypt"
    server_certificate: Path
    certificate: Path | None = None
    private_key: Path | None = None


class Login(Settings):
    """An OPC UA user, taken from the environment."""

    user_env: str
    password_env: str
    allow_clear_text: bool = False


class Serial(Settings):
    """A serial line."""

    baud: int = 19200
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1


class Plc(Settings):
    """One controller. Entries with the same `url` share one connection."""

    name: str = ""
    url: str
    timeout: Duration = 1.0
    reconnect: Duration = 60.0
    device_id: int = 1
    word_order: WordOrder = "big"
    byte_swap: bool = False
    write_function: Literal[6, 16] = 16
    serial: Serial = Serial()
    security: Security | Literal["none"] | None = None
    login: Login | None = None
