"""The papers' exact laws, as functions: `counters` (Prodinger), `histograms` (Labo), and the
growing-fringe sketch of LinearLegions in `fringe`."""
