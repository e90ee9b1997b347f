"""A model from the input files of Stock Synthesis, as an assessment and a closed loop that refits it."""
