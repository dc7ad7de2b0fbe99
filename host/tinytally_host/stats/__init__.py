"""Statistics that know nothing of frames or byte layouts."""
