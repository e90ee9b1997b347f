"""Other programs' files as scenarios. Each format has a module that reads it and one that converts it."""
