"""The places that are told of findings. Apprise speaks to each service.

A target's URL holds secrets, so nothing here prints it, stores it or puts it into an error.
"""

from __future__ import annotations

import hashlib
import logging
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from tinytally_host.errors import TallyError, UsageError
from tinytally_host.present.messages import Message

NOTIFY = "TINYTALLY_NOTIFY"
UNSENT = "it did not take the message; check the URL and the network"
_FORMS = "ntfys://TOPIC, slack://A/B/C, mailtos://USER:PASSWORD@HOST or jsons://HOST/PATH"


class Target(NamedTuple):
    """One service, with its address."""

    key: str  # the same for the same URL, and too short to give it away
    title: str  # for people, such as "Slack (URL 2)"
    service: Any

    def send(self, message: Message) -> bool:
        """Return whether the service took a message."""
        from apprise import Apprise, NotifyFormat, NotifyType

        kind = NotifyType.SUCCESS if message.is_good_news else NotifyType.WARNING
        sender = Apprise(self.service)
        return bool(sender.notify(message.body, message.title, kind, NotifyFormat.TEXT))


def targets(given: Sequence[str]) -> list[Target]:
    """Return the targets at these URLs, and those in the environment."""
    every = " ".join([*given, os.environ.get(NOTIFY, "")]).strip()
    urls = list(dict.fromkeys(filter(None, re.split(r"[\s,]+(?=[\w+-]+://)", every))))
    if not urls:
        return []
    try:
        from apprise import Apprise
    except ImportError:
        raise TallyError("to notify, install the extra: pip install 'tinytally[notify]'") from None
    logging.getLogger("apprise").disabled = True  # its messages may quote a URL
    found = []
    for number, url in enumerate(urls, 1):
        service = Apprise.instantiate(url)
        if service is None:
            cause = "names no service that Apprise knows, or lacks a part"
            raise UsageError(f"URL {number} to notify {cause}; it is like {_FORMS}")
        key = hashlib.sha256(os.fsencode(url)).hexdigest()[:5]
        found.append(Target(key, f"{service.service_name} (URL {number})", service))
    return found
