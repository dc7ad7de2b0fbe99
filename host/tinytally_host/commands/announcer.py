"""How `collect --home-assistant` keeps a broker's retained messages in step with the fleet."""

from __future__ import annotations

import secrets
import sys
import threading
from collections import defaultdict
from typing import Any

from tinytally_host.findings.checking import Checkup
from tinytally_host.present.home_assistant import Fleet, Totals, key_of
from tinytally_host.query.watch import Watch
from tinytally_host.sources import mqtt
from tinytally_host.sources.messages import Delivery
from tinytally_host.store.collector import Collector

_FACT = "home assistant"  # it has the fleet's id, and the totals of each device that is announced
_NAME = "Home Assistant"  # among the collector's troubles


class Announcer:
    """Publishes each message when it changes, and all of them again after any break."""

    def __init__(
        self,
        collector: Collector,
        watch: Watch,
        where: mqtt.Address,
        certificates: mqtt.Certificates,
    ) -> None:
        stored = collector.database.fact(_FACT) or {"id": secrets.token_hex(4), "totals": {}}
        self._collector = collector
        self._watch = watch
        self._id = stored["id"]
        self._fleet = Fleet(self._id)
        self._totals = defaultdict[str, Totals](dict, stored["totals"])
        self._wanted: dict[str, str] = {}  # by topic. An empty payload removes a device.
        self._published: dict[str, str] = {}
        self._lock = threading.Lock()
        self._stored: object = None
        collector.troubles[_NAME] = "connecting"
        self._client = mqtt.client_for(where, certificates)
        self._client.will_set(self._fleet.status_topic, "offline", retain=True)
        self._client.on_connect = self._connected
        self._client.on_connect_fail = self._failed
        self._client.on_disconnect = self._hung_up
        self._client.loop_start()

    def _failed(self, *_: object) -> None:
        error = sys.exception()  # paho calls this while it handles the error
        cause = getattr(error, "strerror", None) or error
        self._collector.tell(_NAME, f"cannot connect to its broker ({cause}); trying again")

    def _hung_up(self, *_: object) -> None:
        if not self._collector.troubles.get(_NAME):
            self._collector.tell(_NAME, "its broker hung up; trying again")

    def _connected(self, _: object, __: object, ___: object, reason: Any, ____: object) -> None:
        if reason.is_failure:
            self._collector.tell(_NAME, f"its broker says: {reason}; trying again")
            return
        self._collector.troubles[_NAME] = None
        with self._lock:
            self._published = {}  # since the broker may have lost them
            self._publish()

    def _publish(self) -> None:
        for topic, payload in self._wanted.items():
            if self._published.get(topic) != payload and self._client.is_connected():
                self._client.publish(topic, payload, retain=True)
                self._published[topic] = payload

    def _fact(self) -> Delivery:
        totals = {key: dict(own) for key, own in self._totals.items()}
        return Delivery([], facts=[(_FACT, {"id": self._id, "totals": totals})])

    def announce(self, checkup: Checkup) -> None:
        """Publish the fleet as it is now, with these findings."""
        if not self._watch.ready:
            return
        with self._watch.reading():
            snapshot = self._watch.snapshot({}, checkup.now)
        present = {key_of(metric.device) for metric in snapshot.present}
        with self._lock:
            self._wanted = self._fleet.messages(snapshot, checkup, self._totals)
            for key in present | self._totals.keys():
                topics = self._fleet.topics(key)
                if key in present:
                    self._totals.setdefault(key, {})
                elif all(self._published.get(topic) == "" for topic in topics):
                    del self._totals[key]
                else:
                    self._wanted |= dict.fromkeys(topics, "")
            self._wanted[self._fleet.status_topic] = "online"
            self._publish()
            delivery = self._fact()
        if delivery.facts != self._stored:
            self._stored = delivery.facts
            self._collector.deliver(delivery)

    def stop(self) -> Delivery:
        """Mark every sensor unavailable. Return the last totals, for the collector to write."""
        with self._lock:
            self._wanted = {self._fleet.status_topic: "offline"}
            self._publish()
            self._client.disconnect()
            delivery = self._fact()
        self._client.loop_stop()
        return delivery
