"""Statistics that know nothing of frames or byte layouts. docs/statistics.md has the methods.

| Module | Gives |
|---|---|
| amounts | Counts that only rise, with their sums and differences |
| bins, steps | A distribution in bins, and certain bounds on its quantiles |
| buckets | Fixed buckets for Prometheus, laid over those bins |
| likelihood, joint | The number of distinct keys in one sketch, and in the overlap of two |
| chernoff | Proven bounds for a HyperLogLog |
| passage, totals | Intervals for one approximate counter, and for the sum of several |
| figure | One number that stands for one device |
| contrast, ranks | The change from one group of devices to another |
| outliers | The devices that are far from the others |
| curves | Such intervals in a few numbers, for the JavaScript formatter |
"""
