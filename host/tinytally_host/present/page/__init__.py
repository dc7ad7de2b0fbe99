"""One page for a fleet: saved by `report`, or served by `collect`."""
