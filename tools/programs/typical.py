"""Three kinds, a store and a link. The manual gives its RAM."""

from tinytally import Tally
from tinytally.counters import Morris
from tinytally.files import FileStore
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.link import Link

tally = Tally(392)
keys = tally.track("keys", Legions(256))
values = tally.track("values", Histogram(128))
events = tally.track("events", Morris(8))
store = FileStore("tally")
link = Link(tally)
tally.restore(store)
for i in range(200):
    keys.add(i)
    values.add(i)
    events.increment(i & 7)
tally.save(store)
link.poll()
tally.dump()
