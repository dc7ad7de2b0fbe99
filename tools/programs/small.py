"""The least that a useful program does. The manual gives its RAM."""

from tinytally import Tally
from tinytally.legions import Legions

tally = Tally(256)
keys = tally.track("keys", Legions(256))
for i in range(200):
    keys.add(i)
tally.dump()
