"""Messages from an MQTT broker, in a session that lasts. Each is acknowledged once it is kept."""

from __future__ import annotations

import os
import re
import ssl
import sys
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from urllib.parse import unquote

from tinytally_host.errors import TallyError, UsageError
from tinytally_host.sources.messages import Delivery, in_message
from tinytally_host.sources.packets import Receiver

PASSWORD = "TINYTALLY_MQTT_PASSWORD"
_URL = re.compile(
    r"mqtt(?P<tls>s?)://(?:(?P<user>[^/:]*)(?::(?P<password>[^/]*))?@)?"
    r"(?P<host>[\w.-]+|\[[\da-f:]+\])(?::(?P<port>\d{1,5}))?(?:/(?P<topic>.*))?",
    re.IGNORECASE,
)
_TOPIC = re.compile(r"((\+|[^/+#]*)/)*(\+|#|[^/+#]*)")
_REFUSED = 134, 135  # a wrong name or password; not allowed


@dataclass(frozen=True)
class Address:
    tls: bool
    host: str
    port: int
    topic: str
    user: str | None
    password: str | None = field(repr=False)

    def __str__(self) -> str:
        return f"mqtt{'s' * self.tls}://{self.host}:{self.port}/{self.topic}"


def address(url: str) -> Address:
    """No message repeats the URL, which may hold a password."""
    match = _URL.fullmatch(url)
    topic = unquote(match and match["topic"] or "#")
    if not match or not 0 < int(match["port"] or 1) < 65536 or not _TOPIC.fullmatch(topic):
        raise UsageError(
            f"a broker's URL is like mqtt://USER@HOST:1883/tinytally/#, or mqtts://...; give its "
            f"password in {PASSWORD}"
        )
    tls, user = bool(match["tls"]), match["user"] and unquote(match["user"])
    password = unquote(match["password"] or "") or os.environ.get(PASSWORD)
    return Address(
        tls, match["host"], int(match["port"] or (1883, 8883)[tls]), topic, user, password
    )


class Subscription:
    """Runs in a thread of its own. `tell` hears when it connects, or why it has not."""

    def __init__(
        self,
        where: Address,
        session: str,
        receiver: Receiver,
        deliver: Callable[[Delivery], object],
        tell: Callable[[str | None, bool], object],  # the trouble, and whether that is the end
        authority: str | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        self._where, self._receiver, self._clock = where, receiver, clock
        self._deliver, self._tell, self._connections = deliver, tell, 0
        name = f"tt{session}{zlib.crc32(str(where).encode()):08x}"  # at most 23 characters
        client = self._client = Client(CallbackAPIVersion.VERSION2, name, False, manual_ack=True)
        if where.user:
            client.username_pw_set(where.user, where.password)
        if where.tls:
            try:
                client.tls_set_context(ssl.create_default_context(cafile=authority))
            except OSError as error:
                raise TallyError(f"{authority}: no certificate can be read ({error})") from None
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_message, client.on_connect_fail = self._message, self._failed
        client.on_disconnect = self._lost
        client.reconnect_delay_set(1, 30)

    def start(self) -> None:
        self._client.connect_async(self._where.host.strip("[]"), self._where.port)
        self._client.loop_start()

    def stop(self) -> None:
        self._tell = lambda *_: None
        self._client.disconnect()

    def _failed(self, *_: object) -> None:
        error = sys.exception()  # paho calls this while it handles the error
        untrusted = isinstance(error, ssl.SSLCertVerificationError)
        cause = getattr(error, "verify_message", None) or getattr(error, "strerror", None) or error
        cure = "give its authority with --ca FILE" if untrusted else "trying again"
        self._tell(f"cannot connect ({cause}); {cure}", untrusted and not self._connections)

    def _lost(self, *_: object) -> None:
        hint = "" if self._connections or self._where.tls else " (does it want mqtts://?)"
        self._tell(f"the broker hung up{hint}; trying again", False)

    def _connected(self, client: Any, _: object, flags: object, reason: Any, __: object) -> None:
        if not reason.is_failure:
            self._connections += 1
            client.subscribe(self._where.topic, qos=1)
        elif reason.value in _REFUSED:
            cure = f"put the user in the URL, and the password in {PASSWORD}"
            self._tell(f"the broker refuses the login; {cure}", not self._connections)
        else:
            self._tell(f"the broker says: {reason}; trying again", False)

    def _subscribed(self, _: object, __: object, number: int, reasons: Any, ___: object) -> None:
        refused = reasons[0].is_failure
        self._tell("the broker refuses this topic to this user" if refused else None, refused)

    def _message(self, _: object, __: object, message: Any) -> None:
        try:
            topic = message.topic
        except UnicodeError:
            topic = "?"
        arrival = None if message.retain else self._clock()  # a retained one may be of any age
        device = topic.removeprefix("tinytally/")
        items = in_message(message.payload, topic, self._receiver, arrival, device)
        self._deliver(Delivery(items, partial(self._kept, message, self._connections)))

    def _kept(self, message: Any, connection: int, _: object) -> None:
        if connection == self._connections:  # or else the broker sends it again
            self._client.ack(message.mid, message.qos)
