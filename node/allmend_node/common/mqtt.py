"""One connection to an MQTT broker, driven by its owner's thread. paho is loaded only when one is made."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from allmend_chain.errors import Unreachable

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_CONNECT_SECONDS = 10
_KEEPALIVE_SECONDS = 30


@dataclass(frozen=True)
class Broker:
    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Session:
    """Every failure is an Unreachable; close it then, and make a new one. `will` is a topic and its last words."""

    def __init__(self, broker: Broker, topics: Sequence[str] = (), will: tuple[str, str] | None = None) -> None:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        url = urlsplit(broker.url)
        self._name = f"the MQTT broker at {url.netloc}"
        self._messages: list[Message] = []
        self._refusal: str | None = None
        self._client = client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.on_connect = lambda _client, _data, _flags, reason, _properties: self._note([reason])
        client.on_subscribe = lambda _client, _data, _id, reasons, _properties: self._note(reasons)
        client.on_message = lambda _client, _data, it: self._messages.append(
            Message(it.topic, bytes(it.payload), it.retain)
        )
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if url.scheme == "mqtts":
            client.tls_set()
        if will:
            client.will_set(*will, retain=True)
        try:
            client.connect(url.hostname or "", url.port or _PORTS[url.scheme], _KEEPALIVE_SECONDS)
            deadline = time.monotonic() + _CONNECT_SECONDS
            while not client.is_connected():
                self._turn(0.1)
                if time.monotonic() > deadline:
                    raise Unreachable(f"{self._name} does not answer")
            if topics:
                client.subscribe([(topic, 0) for topic in topics])
        except (OSError, ValueError, Unreachable) as error:
            self.close()
            reason = (
                error if isinstance(error, Unreachable) else f"{self._name}: {getattr(error, 'strerror', 0) or error}"
            )
            raise Unreachable(str(reason)) from None

    def receive(self, seconds: float) -> list[Message]:
        """What comes within that time. It also keeps the connection alive, so call it every few seconds."""
        self._turn(seconds)
        messages, self._messages = self._messages, []
        return messages

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        if self._client.publish(topic, payload, retain=retain).rc:
            raise Unreachable(f"{self._name} ended the connection")

    def close(self) -> None:
        with suppress(OSError):
            self._client.disconnect()
            if connection := self._client.socket():
                connection.close()

    def _turn(self, seconds: float) -> None:
        try:
            failed = bool(self._client.loop(seconds))
        except Exception:  # paho raises whatever a garbled packet leads to
            failed = True
        if failed or self._refusal:
            raise Unreachable(
                f"{self._name} " + (f"refuses: {self._refusal}" if self._refusal else "ended the connection")
            )

    def _note(self, reasons: Sequence[Any]) -> None:
        self._refusal = next((str(reason) for reason in reasons if reason.is_failure), self._refusal)
