"""The plots, by what they show. `metamodel.plots` is their public home."""
