"""The decision table as text, CSV, Markdown and xlsx."""
