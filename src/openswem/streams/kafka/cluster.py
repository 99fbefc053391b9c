"""Connection settings for a Kafka cluster: its address, security and time-out.

Every client, whether kafka-python's or Faust's, takes its settings from `Cluster`. The settings
come from the SWEM_KAFKA_* environment variables.
"""

import logging
import os
import re
import ssl
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError

from openswem.faults import BadInput, CannotProceed
from openswem.streams.kafka.broker.local_broker import is_listening
from openswem.threads import run_in_background

T = TypeVar("T")

MAX_RECORD_BYTES = 64_000_000
TIMEOUT_S = 60
PROTOCOLS = "PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"
MECHANISMS = "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:]+\]|[\w.-]+):(\d{1,5})", re.ASCII)

logging.getLogger("kafka").addHandler(logging.NullHandler())


def kafka_setting(name: str, default: str = "") -> str:
    """Return the environment variable SWEM_KAFKA_`name`, or `default` if it is unset or empty."""
    return os.environ.get(f"SWEM_KAFKA_{name}") or default


def count_setting(name: str, minimum: int = 1, maximum: int = 1_000) -> int | None:
    """Return a whole-number setting, or None if it is unset. Raise `BadInput` if out of range."""
    text = kafka_setting(name)
    if text and not (text.isdecimal() and len(text) < 10 and minimum <= int(text) <= maximum):
        raise BadInput(f"SWEM_KAFKA_{name} must be a whole number from {minimum} to {maximum:,}")
    return int(text) if text else None


class Unavailable(CannotProceed):
    """Kafka is unreachable, or has changed under a client. A new client may succeed."""


@dataclass(frozen=True)
class Security:
    """The TLS and SASL settings. The defaults mean plain text without authentication."""

    protocol: str = "PLAINTEXT"
    mechanism: str = "PLAIN"
    username: str = ""
    password: str = field(default="", repr=False)
    ca_file: str = ""
    cert_file: str = ""
    key_file: str = ""

    @classmethod
    def from_environment(cls) -> "Security":
        security = cls(
            kafka_setting("SECURITY_PROTOCOL", "PLAINTEXT").upper(),
            kafka_setting("SASL_MECHANISM", "PLAIN").upper(),
            *map(kafka_setting, ("USERNAME", "PASSWORD", "CA_FILE", "CERT_FILE", "KEY_FILE")),
        )
        if errors := list(security._errors()):
            raise BadInput(errors)
        return security

    @property
    def uses_sasl(self) -> bool:
        return self.protocol.startswith("SASL")

    def tls(self) -> ssl.SSLContext | None:
        """Build the TLS context, if any. It always verifies the broker's certificate and name."""
        if not self.protocol.endswith("SSL"):
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file or None)
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file or None)
        except OSError as error:
            raise BadInput(f"Kafka's CA, certificate or key file cannot be used: {error}") from None
        return context

    def _errors(self) -> Iterator[str]:
        if self.protocol not in PROTOCOLS:
            yield f"SWEM_KAFKA_SECURITY_PROTOCOL must be one of {', '.join(PROTOCOLS)}"
        if self.mechanism not in MECHANISMS:
            yield f"SWEM_KAFKA_SASL_MECHANISM must be one of {', '.join(MECHANISMS)}"
        if self.uses_sasl != bool(self.username and self.password):
            yield "set all or none of: a SASL protocol, SWEM_KAFKA_USERNAME and SWEM_KAFKA_PASSWORD"
        if (self.ca_file or self.cert_file) and not self.protocol.endswith("SSL"):
            yield "a CA or certificate file needs the protocol SSL or SASL_SSL"


@dataclass(frozen=True)
class Cluster:
    """A Kafka cluster's connection settings, and a factory for its kafka-python clients."""

    address: str  # HOST:PORT, or several separated by commas.
    security: Security = field(default_factory=Security.from_environment)
    # The longest wait for Kafka. Brokers refuse a transaction time-out above 15 minutes.
    timeout_s: int = field(default_factory=lambda: count_setting("TIMEOUT", 4, 900) or TIMEOUT_S)

    def __post_init__(self) -> None:
        for server in self.servers:
            found = _ADDRESS.fullmatch(server)
            if not found or not 0 < int(found[2]) < 65_536:
                raise BadInput(f"--kafka takes HOST:PORT or 'local', not {self.address!r}")

    @property
    def servers(self) -> list[str]:
        return [server.strip() for server in self.address.split(",")]

    def is_reachable(self) -> bool:
        return any(is_listening(server) for server in self.servers)

    def admin(self) -> KafkaAdminClient:
        return KafkaAdminClient(**self._options())

    def producer(self, **options: Any) -> KafkaProducer:
        """Create an idempotent producer that waits for every in-sync replica."""
        return KafkaProducer(
            acks="all",
            enable_idempotence=True,
            max_request_size=MAX_RECORD_BYTES,
            batch_size=256_000,
            delivery_timeout_ms=1_000 * self.timeout_s,
            transaction_timeout_ms=1_000 * self.timeout_s,
            max_block_ms=1_000 * self.timeout_s,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            **self._options(),
            **options,
        )

    def consumer(self, isolation_level: str = "read_committed") -> KafkaConsumer:
        """Create a consumer without a group. The caller assigns partitions and tracks offsets."""
        return KafkaConsumer(
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level=isolation_level,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            fetch_max_wait_ms=100,
            max_poll_records=2_000,
            **self._options(),
        )

    @contextmanager
    def translate_errors(self) -> Iterator[None]:
        """Turn a Kafka error into `Unavailable`, or into `CannotProceed` if access was denied."""
        try:
            yield
        except KafkaError as error:
            is_refusal = re.search("Authorization|Authentication", type(error).__name__)
            kind = CannotProceed if is_refusal else Unavailable
            raise kind(f"Kafka at {self.address}: {error}") from error

    def with_timeout(self, call: Callable[[], T]) -> T:
        """Apply the time-out to a call that has none of its own.

        A call that times out is abandoned on its thread, so the caller must discard its client.
        """
        outcome = run_in_background(call)
        if not wait([outcome], self.timeout_s).done:
            raise Unavailable(f"Kafka at {self.address} gave no answer in {self.timeout_s} s")
        return outcome.result()

    def _options(self) -> dict[str, Any]:
        security = self.security
        options = {
            "bootstrap_servers": self.servers,
            "security_protocol": security.protocol,
            "ssl_context": security.tls(),
            "reconnect_backoff_max_ms": 1_000,
            "request_timeout_ms": 500 * self.timeout_s,  # so that there is time for one retry
            "bootstrap_timeout_ms": 500 * self.timeout_s,
        }
        if security.uses_sasl:
            options |= {
                "sasl_mechanism": security.mechanism,
                "sasl_plain_username": security.username,
                "sasl_plain_password": security.password,
            }
        return options
