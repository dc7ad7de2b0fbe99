"""Messages from an MQTT broker, in a session that lasts. Each is acknowledged once it is kept."""

from __future__ import annotations

import os
import re
import ssl
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Protocol
from urllib.parse import unquote

from tinytally_host.errors import TallyError, UsageError
from tinytally_host.sources.frames import Dump
from tinytally_host.sources.messages import Delivery, Fact, in_message
from tinytally_host.sources.packets import Receiver, Uplink

if TYPE_CHECKING:
    from paho.mqtt.client import Client

PASSWORD = "TINYTALLY_MQTT_PASSWORD"
OUR_TOPICS = "tinytally/"
# What a collector publishes for Home Assistant, which it may hear itself.
_ECHOES = "homeassistant/device/tinytally_", "tinytally_home_assistant/"
QUIET_S = 60  # after which it says that nothing has come

_SCHEMES = {"tcp": "mqtt", "ssl": "mqtts", "tls": "mqtts"}  # other clients' names for ours
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_URL = re.compile(
    r"(?P<scheme>\w+)://(?:(?P<user>[^/:]*)(?::(?P<password>[^/]*))?@)?"
    r"(?P<host>[\w.-]+|\[[\da-f:]+\])(?::(?P<port>\d{1,5}))?(?P<rest>[/?].*)?",
    re.IGNORECASE,
)
_TOPIC = re.compile(r"((\+|[^/+#]*)/)*(\+|#|[^/+#]*)")
_REFUSED = 134, 135  # a wrong name or password; not allowed
_WRONG_NAME = 62, 64  # OpenSSL's codes for a certificate of another host, or another address
_EXPIRED = 9, 10  # and for one that is not valid yet, or no longer

_KEEPALIVE_S = 60
_BRIEF_S = 10  # a connection that ends sooner may have been taken over
_EVICTIONS = 3  # so many brief connections in a row show that
_STEADY_IDS = 8  # so many message ids in a row show that the broker counts them up
_IDS = 65_535


@dataclass(frozen=True)
class Address:
    """A broker and a topic. As text, it has neither the user nor the password."""

    scheme: str  # one of _PORTS
    host: str
    port: int
    topic: str
    user: str | None
    password: str | None = field(repr=False)
    path: str = ""  # of a websocket

    @property
    def tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    @property
    def login(self) -> str:
        """Equal for the addresses that can have one session."""
        return f"{self.user or ''}@{self.host}:{self.port}"

    def __str__(self) -> str:
        before_topic = f"{self.path}?topic=" if self.path else "/"
        return f"{self.scheme}://{self.host}:{self.port}{before_topic}{self.topic}"


def _refuse_the_url() -> NoReturn:
    """No message repeats the URL, which may hold a password."""
    forms = "mqtt://USER@HOST:1883/tinytally/#, mqtts://... or wss://HOST/mqtt?topic=tinytally/#"
    raise UsageError(f"a broker's URL is like {forms}; give its password in {PASSWORD}")


def address(url: str) -> Address:
    """Read a broker's URL."""
    match = _URL.fullmatch(url)
    if not match:
        _refuse_the_url()
    scheme = _SCHEMES.get(match["scheme"].lower(), match["scheme"].lower())
    rest = match["rest"] or ""
    path = ""
    topic = rest[1:]
    if scheme in ("ws", "wss"):
        path, _, topic = rest.partition("?topic=")
        path = path or "/mqtt"
    topic = unquote(topic) or "#"
    port = int(match["port"] or _PORTS.get(scheme, 0))
    is_topic_in_path = "#" in path or "+" in path
    if scheme not in _PORTS or not 0 < port < 65536 or is_topic_in_path:
        _refuse_the_url()
    if not _TOPIC.fullmatch(topic) or not path and rest.startswith("?"):
        _refuse_the_url()
    if "@" in rest[1:].partition("/")[0]:  # then a password has been cut at a slash
        _refuse_the_url()
    user = match["user"] and unquote(match["user"])
    password = unquote(match["password"] or "") or os.environ.get(PASSWORD)
    return Address(scheme, match["host"], port, topic, user, password, path)


class Certificates(NamedTuple):
    """The files for TLS. Any may be left out."""

    authority: str | None = None
    own: str | None = None
    key: str | None = None  # if it is not in the file of our own certificate

    def context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.authority)
        except OSError as error:
            raise TallyError(f"{self.authority}: no certificate can be read ({error})") from None
        if self.authority:
            # Python 3.13 began to ask for extensions that most home-made authorities lack.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if self.own:
            self._load_own(context, self.own)
        return context

    def _load_own(self, context: ssl.SSLContext, own: str) -> None:
        def refuse_to_ask() -> NoReturn:
            raise TallyError(f"{self.key or own}: the key has a password; save it without one")

        for path in filter(None, (own, self.key)):
            if not os.path.isfile(path):
                raise TallyError(f"{path}: no such file")
        try:
            context.load_cert_chain(own, self.key, refuse_to_ask)
        except OSError as error:
            cause = f"this is no certificate with its key ({error})"
            raise TallyError(f"{own}: {cause}; give both as PEM, the key with --key") from None


@dataclass(eq=False)
class Session:
    """What is remembered of a broker's session, from one run to the next."""

    login: str
    client_id: str
    source: str  # the address, as it was last given
    heard: float | None = None  # the last time at which nothing can have been missed
    topics: list[str] = field(default_factory=list)  # that the broker has for it
    is_unqueued: bool = False  # whether ours come at QoS 0, which a broker does not keep for us
    last_id: int = 0  # of a message
    steady_ids: int = 0  # how many have counted up by one

    def as_fact(self) -> Fact:
        return f"session {self.login} {self.client_id}", asdict(self)


class Keeper(Protocol):
    """What a subscription needs of the collector, which explains each."""

    @property
    def library(self) -> Receiver: ...
    def deliver(self, delivery: Delivery) -> None: ...
    def tell(self, source: str, trouble: str | None, fatal: bool = False) -> None: ...
    def lose(self, source: str, since: float | None, why: str) -> None: ...
    def say(self, text: object, /) -> object: ...


def _why_not_connected(error: BaseException | None, where: Address) -> tuple[str, bool]:
    """Return the cause and the cure, and whether trying again is no use."""
    if not isinstance(error, ssl.SSLCertVerificationError):
        return f"cannot connect ({getattr(error, 'strerror', None) or error}); trying again", False
    if error.verify_code in _EXPIRED:
        return f"cannot connect ({error.verify_message}); check this computer's clock", False
    cure = "give the authority that signed its certificate, with --ca FILE"
    if error.verify_code in _WRONG_NAME:
        cure = f"its certificate is not for {where.host}, so put the name that it has in the URL"
    return f"cannot connect ({error.verify_message}); {cure}", True


def client_for(where: Address, certificates: Certificates | None, session: str = "") -> Client:
    """Return a client that connects once its loop starts. With a session's id, that lasts."""
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    client = Client(
        CallbackAPIVersion.VERSION2,
        session,
        clean_session=not session,
        transport="websockets" if where.path else "tcp",
        manual_ack=True,
    )
    if where.path:
        client.ws_set_options(where.path)
    if where.user:
        client.username_pw_set(where.user, where.password)
    if where.tls:
        client.tls_set_context((certificates or Certificates()).context())
    client.reconnect_delay_set(1, 30)
    client.connect_async(where.host.strip("[]"), where.port, _KEEPALIVE_S)
    return client


class Subscription:
    """Runs in a thread of its own, and hands all to the `keeper`. Its messages call it `name`."""

    def __init__(
        self,
        where: Address,
        session: Session,
        keeper: Keeper,
        certificates: Certificates | None = None,
        name: str | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.name = name or str(where)
        self._where = where
        self._session = session
        self._keeper = keeper
        self._clock = clock
        self._topic = where.topic
        self._connections = 0
        self._connected_at: float | None = None  # while it is
        self._brief_connections = 0  # in a row
        self._brief_since: float | None = None
        self._missed_since = session.heard  # when the last connection ended
        self._was_refused = False
        self._is_stopping = False
        self._quiet = threading.Timer(QUIET_S, self._say_that_nothing_has_come)
        self._quiet.daemon = True

        self._client = client_for(where, certificates, session.client_id)
        self._client.on_connect = self._connected
        self._client.on_subscribe = self._subscribed
        self._client.on_message = self._message
        self._client.on_connect_fail = self._failed
        self._client.on_disconnect = self._hung_up

    def start(self) -> None:
        self._client.loop_start()

    def stop(self) -> Delivery:
        """Disconnect. Return the last news of the session, for the collector to write."""
        self._is_stopping = True
        self._quiet.cancel()
        if self._connected_at:
            self._session.heard = self._clock() - 1  # the last messages may not have been written
        self._client.disconnect()
        return Delivery([], facts=[self._session.as_fact()])

    def _tell(self, trouble: str | None, fatal: bool = False) -> None:
        if not self._is_stopping:
            self._keeper.tell(self.name, trouble, fatal)

    def _lose(self, since: float | None, why: str) -> None:
        self._keeper.lose(self.name, since, why)

    def _say_that_nothing_has_come(self) -> None:
        cure = "if boards have published, check the topic, and that this user may read it"
        self._keeper.say(f"{self.name}: nothing has come in {QUIET_S:g} s; {cure}")

    # Connecting

    def _failed(self, *_: object) -> None:
        # Paho calls this while it handles the error.
        trouble, is_hopeless = _why_not_connected(sys.exception(), self._where)
        self._tell(trouble, is_hopeless and not self._connections)

    def _hint(self) -> str:
        """Return a guess at why a broker hangs up before it has ever answered."""
        if self._connections:
            return ""
        if self._where.tls:
            return " (does it want a client certificate, or another one? see --cert)"
        return " (does it want mqtts://, or ws://?)"

    def _hung_up(self, *_: object) -> None:
        if self._connected_at and not self._is_stopping:
            self._note_the_end(self._connected_at)
        self._connected_at = None
        if self._brief_connections >= _EVICTIONS:
            cause = f"another client seems to use the id {self._session.client_id}"
            self._tell(f"the broker hangs up again and again: {cause}; give one a new --client-id")
            self._lose(self._brief_since, cause)
        elif not self._was_refused:
            self._tell(f"the broker hung up{self._hint()}; trying again")

    def _note_the_end(self, began: float) -> None:
        now = self._clock()
        # A dead line may go unnoticed for two rounds of the keepalive.
        self._session.heard = max(self._session.heard or 0, now - 2 * _KEEPALIVE_S)
        if now - began > _BRIEF_S:
            self._brief_connections = 0
            return
        if not self._brief_connections:
            self._brief_since = began
        self._brief_connections += 1

    def _connected(self, client: Any, _: object, flags: Any, reason: Any, __: object) -> None:
        self._was_refused = reason.is_failure
        if reason.value in _REFUSED:
            cure = f"put the user in the URL, and the password in {PASSWORD}"
            self._tell(f"the broker refuses the login; {cure}", not self._connections)
        elif reason.is_failure:
            self._tell(f"the broker says: {reason}; trying again")
        else:
            self._connections += 1
            self._connected_at = self._clock()
            self._take_up_the_session(flags.session_present)
            client.subscribe(self._topic, qos=1)

    def _take_up_the_session(self, is_present: bool) -> None:
        session = self._session
        self._missed_since = session.heard
        if not is_present:
            session.topics = []
            session.last_id = 0
            if session.heard:
                self._lose(session.heard, "the broker has kept no session under this id")
        elif session.is_unqueued:
            self._lose(session.heard, "they are published at QoS 0, which a broker does not keep")

    def _subscribed(self, client: Any, _: object, __: object, reasons: Any, ___: object) -> None:
        if reasons[0].is_failure and self._topic == "#":
            self._topic = f"{OUR_TOPICS}#"
            self._keeper.say(f"{self.name}: the broker refuses #, so it listens to {self._topic}")
            client.subscribe(self._topic, qos=1)
            return
        if reasons[0].is_failure:
            self._tell("the broker refuses this topic to this user", fatal=True)
            return
        session = self._session
        for earlier in set(session.topics) - {self._topic}:
            client.unsubscribe(earlier)
        session.topics = [self._topic]
        session.heard = self._clock()
        if not self._quiet.ident:
            self._quiet.start()
        self._keeper.deliver(Delivery([], self._say_that_it_listens, facts=[session.as_fact()]))

    def _say_that_it_listens(self, _: object) -> None:
        if self._connected_at:
            self._tell(None)

    # Messages

    def _follow_the_ids(self, message_id: int) -> None:
        """Some brokers count their messages' ids up. Then a gap shows that some went astray."""
        session = self._session
        step = (message_id - session.last_id) % _IDS if session.last_id else 0
        is_a_gap = 1 < step < _IDS // 2
        if is_a_gap and session.steady_ids >= _STEADY_IDS:
            causes = "its queue was full, or another client took them"
            self._lose(self._missed_since, f"the broker passed over {step - 1:,}: {causes}")
        elif step == 1:
            session.steady_ids += 1
        elif is_a_gap:
            session.steady_ids = 0
        session.last_id = message_id

    def _is_ours(self, item: object) -> bool:
        if isinstance(item, Uplink):
            return item.may_wait or self._keeper.library.fits(item.data)
        return isinstance(item, Dump)

    def _message(self, _: object, __: object, message: Any) -> None:
        try:
            topic = message.topic
        except UnicodeError:
            topic = "?"
        if topic.startswith(_ECHOES) and not message.qos:
            return
        self._quiet.cancel()
        arrival = None if message.retain else self._clock()  # a retained one may be of any age
        device = topic.removeprefix(OUR_TOPICS)
        library = self._keeper.library
        may_wait = topic.startswith(OUR_TOPICS)
        items = in_message(message.payload, topic, library, arrival, device, may_wait)
        if message.qos:
            self._follow_the_ids(message.mid)
        elif any(map(self._is_ours, items)):
            self._session.is_unqueued = True
        self._session.heard = self._clock()
        done = partial(self._kept, message, self._connections)
        self._keeper.deliver(Delivery(items, done, facts=[self._session.as_fact()]))

    def _kept(self, message: Any, connection: int, _: object) -> None:
        if connection == self._connections:  # or else the broker sends it again
            self._client.ack(message.mid, message.qos)
