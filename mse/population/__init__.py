"""Biology, fleets, the yearly step, equilibrium and reference points."""
