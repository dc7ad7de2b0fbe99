"""The working words beside each sketch's state, and the constants that modules share.

Each is named here once. The generator writes those that a module uses into it, as constants that
take no RAM. No word is negative, or above `_MOST`.
"""

_MOST = 0x3FFFFFFF
_WORDS = 47

# Each kind's number in a frame, under the name of its class. A number is never used again.
_KIND_LEGIONS = 1
_KIND_HYPERLOGLOG = 2
_KIND_HISTOGRAM = 3
_KIND_MORRIS = 4
_KIND_MCOUNTER = 5
_KIND_COINCOUNTER = 6
_KIND_LONGESTRUN = 7
_KIND_COUNTER = 8
_KIND_SUMMARY = 9
_KIND_FREQUENT = 10
_KIND_RECENT = 11
_KIND_TAGS = 12

# The linker makes each of these 0 in a program that cannot need what it guards.
_BATCHES = 1
_FIELD_WRITES = 1
_SUMS = 1  # kinds in which a repeated event counts again
_STORES = 1
_SPLIT_SLOTS = 1  # those of an MCounter
_MORRIS_BASE = 1  # Morris's `b` and `d`
_OPTIONS = 1  # a bank's `names` and `rng_seed`
_CLOCKS = 1  # a tally's `clock`
_RESENDS = 1  # a link's `store`
_TAGS = 1  # a tally's `tags`
_EVEN = 1  # a histogram's `step`
_FLOAT_BINS = 1  # the quick way from a float to an exponential bin
_GRIDS = 1  # that, or a summary
_RUNNING = 1  # Legions' `running`
_NONCES = 1  # that of a restore
_CODED = 1  # that of `packets`
_VITALS = 1  # a monitor's `vitals`
_ERRORS = 1  # its sketch of errors
_LISTENS = 1  # its `listen`
_SLEEPS = 1  # its `deepsleep`
_WINDOWS = 1  # its `recent`
_RADIO = 1  # its sender of packets
_DUMPS = 1  # any other sender, or none
_CIRCUITPYTHON = 1  # no program is linked for that

# What a frame is written for.
_SAVING = 1  # a store, which may keep the generators too
_BLANK = 2  # the same, as the tally will be once it is cleared

# A frame's header: where its fields begin, and some of its flags.
_BOOT_AT = 24
_CLOCK_AT = 36
_FLAGS_AT = 40
_CLOSED = 1
_LATE = 8
_EXACT_STEPS = 16
_OLD_STEPS = 48  # in place of that, in a sketch with readings that an older release rounded

# The lock, and what an exception may leave half done. See `tinytally._sketch`.
_BUSY = 0  # one of these two, or 0
_BARE = 1  # taken by code that cannot catch an exception; or left behind by one
_HELD = 2  # taken by code that will
_CHANGED = 1  # since the last frame
_HEAD = 2  # of the queue
_TAIL = 3
_TORN = 18  # the state is being rearranged, and means nothing until this is 0
_LOSS = 19  # the events that would go with it, where 2**29 or more stands for any number
_REDO = 20  # a field is being written: its first bit << 5 | its size
_REDO_VALUE = 21
_PENDING = 22  # the events that are being applied
_STRIDE = 23  # the bytes in each key of a batch
_DEPTH = 24  # of interrupts that are inside `_defer`
_NOTED = 25  # how many of the refused events `dropped` has taken over
_REFUSED = 26  # 4 words: events that the queue turned away, at each depth
_QUEUE = 30  # 16 words: a ring of (what, count), 7 usable
_STARTED = 46  # the ticks at which a timed block began, or 0

# Notes, which travel in frames.
_DROPPED = 4
_NAN = 5  # a histogram's; then infinity, and minus infinity
_ROUNDINGS = 6  # a summary's

# Distinct counters.
_BAR = 8  # the largest first word of a hash that may still matter
_SEED_LOW = 9
_SEED_HIGH = 10
_HASH_WORDS = 11  # two for each hash
_SHORT = 12  # up to this first word, the second is needed

# Legions.
_SCALE = 13  # ln 2 / alpha
_TOP_BYTES = 14
_STEPS = 15  # bytes
_RING = 16  # bits
_ANCHOR = 17
_ANCHOR_LIFT = 0x100000  # added to the anchor, which starts below zero

# Legions' running estimate.
_ESTIMATE_AT = 46  # the first of its 3 bytes, or 0 if it has none
_CHANCE = 5  # that a new key changes the state, or 0 if that has yet to be worked out
_CHANCE_FLOOR = 6  # the floor that went with it
_LOWEST_BITS = 7  # and the ring's bits from there up, beneath a 1
_NO_ESTIMATE = 0xFFFFFF  # stands in the 3 bytes after a merge

# HyperLogLog.
_INDEX_BITS = 13
_FRACTION = 14
_BARRED = 15  # the ranks that every register has passed
_CURSOR = 16  # the next register to look at for that

# Recent, which has a `_SCALE` too.
_CELLS = 14

# Histograms and summaries.
_REACH = 17  # integers from minus this up to it take the quick way
_PER_UNIT = 23  # steps, where there are any

# Summary.
_LIFT = 0x20000000  # added to a reading in steps, to keep it positive
_COUNT_BYTES = 8
_VALUE_BYTES = 9
_LOWEST = 10  # lifted
_HIGHEST = 11

# Frequent. Places are in bytes.
_KEY_BYTES = 8
_BEYOND = 9  # the small integers that are keys
_END = 10  # of the cells in use
_LIMIT = 11  # of all cells
_CLAIMED = 12  # 1 while an interrupt is putting its key in the queue

# Histogram. Places are in bits.
_FIRST_RUN = 56
_MIDDLE = 0x400000  # the finest key of zero, among even bins
_EVEN_REACH = 0x300000  # steps either way: a run over every key could not hold its own length
_ZEROS = 16  # where their count is
_WRITE = 1  # modes of a rewrite
_SKIM = 2
_ROOM = 8
_USED = 9
_HOT_FIRST = 10  # the longest run, as far as is known: its first key, bins and first count
_HOT_LENGTH = 11
_HOT_AT = 12
_RUN_BEFORE = 13  # the runs on either side of a bin that was not found; 0 or `_USED` for none
_RUN_AFTER = 14
_ANY_LOW = 15  # all counts of the last rewrite, ORed together
_ANY_HIGH = 16

# Counter banks.
_RNG_A = 5
_RNG_B = 6
_BITS = 8
_TOP = 9  # the level at which a field is saturated
_FIELDS = 10  # in a slot
_SLOTS = 11

# Counter.
_LOW_BITS = 12
_CARRY = 13  # 1 + the slot whose limbs are being written
_CARRY_LOW = 14
_CARRY_HIGH = 15

# Morris and MCounter.
_GROUP = 12
_STEP = 13
_OFFSET = 14
_ONE = 0x100000  # steps and offsets are in units of 2**-20
_OFFSET_LIFT = 0x10000000  # added to the offset, to keep it positive

# The coin counters.
_KEEPS_RUN = 12  # 1 in a LongestRun
_LEVEL = 13  # of the field last used: the next is seldom far from it
_TOSSES = 14  # random bits in stock, beneath a 1
