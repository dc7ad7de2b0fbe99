"""`tinytally collect`: keep what a fleet sends in one file, and serve a live page."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

from tinytally_host.commands import chores, summing
from tinytally_host.commands import options as shared
from tinytally_host.commands.announcer import Announcer
from tinytally_host.commands.intake import port_options, skipped_text
from tinytally_host.commands.lookout import Lookout
from tinytally_host.errors import StoreError, TallyError, UsageError
from tinytally_host.findings import rules
from tinytally_host.grammar import DAY
from tinytally_host.history.history import History
from tinytally_host.present.targets import NOTIFY, targets
from tinytally_host.query.metrics import bad_rows_text
from tinytally_host.query.query import Query
from tinytally_host.query.watch import REMEMBERED, Watch
from tinytally_host.sources import Reader, is_broker, layouts_in, lines, mqtt, ports, text
from tinytally_host.sources.frames import Dump
from tinytally_host.sources.logs import Tail
from tinytally_host.sources.messages import Delivery, stamped
from tinytally_host.store.collector import Collector
from tinytally_host.store.database import Database
from tinytally_host.store.layouts import WAITING
from tinytally_host.store.sessions import sessions_for
from tinytally_host.words.text import say

# In seconds.
_LOOK_EVERY = 0.25  # at a log
_TRY_EVERY = 10  # to read a history that could not be read
_SEND_EVERY = 60  # by OTLP


def _days(text: str) -> float:
    """A slip here would delete frames, so it takes a day at least, and never bare seconds."""
    if shared.span(text) < DAY or not text.endswith(("h", "d", "w", "y")):
        raise ArgumentTypeError(f"give a day or more, such as 90d, not {text!r}")
    return shared.span(text)


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("sources", nargs="*", metavar="SOURCE", help="mqtt://HOST/TOPIC, a port, log, folder or -")
    add("--db", required=True, metavar="FILE", help="the database, which is made if need be")
    add("--follow", action="store_true", help="go on reading logs as they grow")
    add("--keep", type=_days, metavar="SPAN", help="thin frames older than this to one a day")
    add("--drop-after", type=_days, metavar="SPAN", help="forget all that is older, such as 1y")
    shared.add_zone(add)
    add = parser.add_argument_group("broker").add_argument
    add("--ca", metavar="FILE", help="the authority that signed the broker's certificate")
    add("--cert", metavar="FILE", help="a client certificate, in PEM")
    add("--key", metavar="FILE", help="its private key, if that is in another file")
    add("--client-id", metavar="ID", help="names the session (default: one for each database)")
    add = parser.add_argument_group("findings").add_argument
    shared.add_alerts(add)
    text = f"tell this Apprise URL, such as ntfys://TOPIC; or keep it secret in {NOTIFY}"
    add("--notify", action="append", default=[], metavar="URL", help=text)
    text = "show the boards there, through this broker (default: the first among the sources)"
    add("--home-assistant", nargs="?", const="", metavar="BROKER", help=text)
    shared.add_metrics(parser)
    shared.add_radio(parser)
    shared.add_serial(parser, once=False)


def _follow_log(collector: Collector, tail: Tail, caught_up: threading.Event) -> None:
    for delivery in tail.poll(None):
        collector.deliver(delivery)
    collector.deliver(Delivery([], lambda _: caught_up.set()))
    while not collector.stopping.wait(_LOOK_EVERY):
        for delivery in tail.poll(time.time()):
            collector.deliver(delivery)


def _follow_port(collector: Collector, name: str, how: ports.Options) -> None:
    while not collector.stopping.is_set():
        for item in ports.read(name, how, collector.library):
            if isinstance(item, TallyError) and str(item).startswith(f"{name}: "):
                collector.tell(name, str(item).removeprefix(f"{name}: "))
            else:
                collector.tell(name, None)
                collector.deliver(Delivery([item]))
        collector.stopping.wait(1)


def _follow_pipe(collector: Collector) -> None:
    """The lines come as they are sent, so their time is now."""
    blocks = lines.as_ascii_superset(lines.blocks(sys.stdin.buffer))
    for item in text.read(blocks, "<stdin>", collector.library):
        collector.deliver(Delivery(stamped([item], time.time())))


def _spawn(collector: Collector, name: str, work: Callable[[], object]) -> None:
    """Run a source's work in a thread. If that fails, the collector stops."""

    def guarded() -> None:
        try:
            work()
        except Exception as error:  # or the source would be silent for ever
            collector.tell(name, f"reading it failed ({error!r})", fatal=True)

    threading.Thread(target=guarded, daemon=True).start()


def _after(logs: list[threading.Event], work: Callable[[], object]) -> None:
    """Do some work once all that was in these logs has been read."""
    for caught_up in logs:
        caught_up.wait()
    work()


def _serve(
    collector: Collector,
    args: Namespace,
    listener: socket.socket | None,
    logs: list[threading.Event],
    lookout: Lookout,
) -> Watch:
    """Start the server and the sending by OTLP. Metrics are ready once the `logs` are read."""
    from tinytally_host.commands.export import meter_for
    from tinytally_host.present import otlp, server

    history = History(False, REMEMBERED, Database(args.db))
    meter = meter_for(args, history, Query.of(vars(args)), lambda _: lookout.checkup)
    watch = meter.watch
    if listener:
        service = server.Service(meter, collector, apart=True, rules=lookout.rules)
        say(f"serving {server.serve(listener, service, True)}/")

    def read_the_history() -> None:
        with watch.reading():
            try:
                watch.standings()
            except Exception as error:
                history.blame_any_damage(error)
                raise
            if bad_rows := history.database.known_bad_rows():
                collector.complain(bad_rows_text(bad_rows))
        watch.ready = True

    def keep_up() -> None:
        while not watch.ready:
            try:
                read_the_history()
                collector.troubles.pop("the history", None)
            except StoreError as error:
                collector.tell("the history", str(error))
                time.sleep(_TRY_EVERY)
        while args.otlp:
            try:
                with watch.reading():
                    series = meter.series(collector.clock())
                otlp.send(series, args.otlp)
                collector.tell("otlp", None)
            except TallyError as error:
                collector.tell("otlp", str(error))
            time.sleep(_SEND_EVERY)

    _spawn(collector, "the history", partial(_after, logs, keep_up))
    return watch


def _subscriptions(
    collector: Collector, brokers: list[mqtt.Address], args: Namespace
) -> list[mqtt.Subscription]:
    if args.cert and not args.home_assistant and not any(broker.tls for broker in brokers):
        raise UsageError("--cert goes with a broker at mqtts:// or wss://")
    certificates = mqtt.Certificates(args.ca, args.cert, args.key)
    sessions = sessions_for(collector, brokers, args.client_id) if brokers else []
    found = []
    for broker, session in zip(brokers, sessions, strict=True):
        name = f"{broker} as {broker.user}" if str(broker) in collector.troubles else str(broker)
        collector.troubles[name] = "connecting"
        found.append(mqtt.Subscription(broker, session, collector, certificates, name))
    return found


def _live(
    collector: Collector,
    args: Namespace,
    brokers: dict[str, mqtt.Address],
    listener: socket.socket | None,
    lookout: Lookout,
) -> None:
    """Read all the sources as they go on, until a signal comes."""
    subscriptions = _subscriptions(collector, list(dict.fromkeys(brokers.values())), args)
    logs: list[threading.Event] = []
    for source in (source for source in args.sources if source not in brokers):
        if source == "-":
            _spawn(collector, source, partial(_follow_pipe, collector))
        elif ports.is_port(source):
            how = port_options(args, follow=True)
            _spawn(collector, source, partial(_follow_port, collector, source, how))
        else:
            tail = Tail(source, Reader(collector.library), collector.positions)
            logs.append(threading.Event())
            _spawn(collector, source, partial(_follow_log, collector, tail, logs[-1]))
            if not os.path.exists(source):
                say(f"{source}: no such file yet; waiting for it")
    announcer = None
    if listener or args.otlp or args.home_assistant is not None:
        watch = _serve(collector, args, listener, logs, lookout)
        if args.home_assistant is not None:
            where = mqtt.address(args.home_assistant or next(iter(brokers)))
            certificates = mqtt.Certificates(args.ca, args.cert, args.key)
            announcer = Announcer(collector, watch, where, certificates)
            lookout.after_each_look = announcer.announce
    if listener or args.otlp or announcer or lookout.has_work:
        _spawn(collector, "the findings", partial(_after, logs, lookout.run))
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: collector.stopping.set())
    for subscription in subscriptions:
        subscription.start()
    sums = summing.Summing(collector, args.zone)
    _spawn(collector, "the sums", partial(_after, logs, sums.run))
    try:
        collector.run()
    finally:
        collector.stopping.set()
        sums.stop()
    with contextlib.suppress(StoreError):  # which has been said
        last_news = [subscription.stop() for subscription in subscriptions]
        if announcer:
            last_news.append(announcer.stop())
        collector.write([*last_news, lookout.stop()])


def _once(collector: Collector, sources: list[str]) -> None:
    """Read the sources to their ends, and do each chore once."""
    for source in sources:
        reader = Reader(collector.library)
        if source == "-":
            items = list(reader.items(b"".join(lines.blocks(sys.stdin.buffer))))
            collector.write([Delivery(stamped(items, None))])
            continue
        for delivery in Tail(source, reader, collector.positions).poll(None, True):
            collector.write([delivery])
    for chore in collector.chores:
        for _ in chore.work():
            pass


def _check(args: Namespace) -> None:
    has_chores = args.keep or args.drop_after or args.layout
    tells = args.serve or args.notify or args.alert or args.home_assistant
    if not args.sources and not has_chores and not tells:
        raise UsageError("name a source, such as mqtt://HOST, a port or a log; or give --serve")
    if args.client_id and sum(map(is_broker, args.sources)) != 1:
        raise UsageError("--client-id names one session, so it goes with one broker")
    for source in args.sources:
        if not is_broker(source) and ports.has_unknown_scheme(source):
            known = "mqtt://, mqtts://, ws:// or wss://"
            raise UsageError(f"{source.partition(':')[0]}:// is unknown; a broker is at {known}")
    if args.home_assistant == "" and not any(map(is_broker, args.sources)):
        raise UsageError("name the broker that Home Assistant uses: --home-assistant mqtt://HOST")
    if args.home_assistant:
        mqtt.address(args.home_assistant)
    if args.key and not args.cert:
        raise UsageError("--key goes with --cert")
    file = Path(args.db).resolve()
    if not file.parent.is_dir():
        raise TallyError(f"{args.db}: there is no such folder")
    for source in filter(os.path.exists, args.sources):
        path = Path(source).resolve()
        if path == file or path in file.parents:
            raise UsageError(f"{args.db} is among the sources: keep it in another place")


def _summary(collector: Collector) -> str:
    """Return what was collected, in words."""
    counts = collector.counts
    parts = [f"{count:,} {what}" for what, count in counts.items() if count or what == "frames"]
    if waiting := collector.health()["waiting"]:
        parts.append(f"{waiting:,} {WAITING}")
    skipped = collector.skipped.copy()
    del skipped[WAITING]
    return f"{', '.join(parts)}; {skipped_text(skipped)}" if skipped else ", ".join(parts)


def run(args: Namespace) -> int:
    """Collect: until the files end, or with any live source until a signal comes."""
    _check(args)
    query = Query.of(vars(args))
    brokers = {source: mqtt.address(source) for source in args.sources if is_broker(source)}
    layouts = [found for found in layouts_in(args.layout) if isinstance(found, Dump)]
    has_port = any(map(ports.is_port, args.sources))
    live = args.follow or args.serve or args.otlp or args.home_assistant or brokers or has_port
    alerts = [rules.rule(text) for text in args.alert]
    told = targets(args.notify)
    for source in args.sources:
        if not live and source != "-" and not os.path.exists(source):
            raise TallyError(f"{source}: no such file; --follow waits for it")
    listener = None
    if args.serve:
        from tinytally_host.present import server

        listener = server.listen(args.serve, True)
    collector = Collector(args.db, say, args.fport)
    if args.drop_after:
        collector.chores.append(chores.dropping(collector, args.drop_after))
    if args.keep:
        collector.chores.append(chores.thinning_out(collector, args.keep, query.zone))
    with contextlib.closing(collector.database):
        collector.write([], layouts)
        lookout = Lookout(collector, query, alerts, told)
        if live:
            _live(collector, args, brokers, listener, lookout)
        else:
            _once(collector, args.sources)
        if collector.fatal:
            raise collector.fatal
        say(f"{args.db}: {_summary(collector)}")
        if live:
            return int(bool(collector.failure))
        for _ in summing.catch_up(args.db, args.zone):
            pass
        has_told = lookout.look_once()
    return int(bool(collector.failure or collector.counts["damaged"] or not has_told))
