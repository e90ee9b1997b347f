"""Talking to R: its serialisation format, and a process that runs rules and estimators written in it."""
