"""Keys that are written but do nothing. The `of_*` modules say when each key is idle, and why."""
