"""Other programs' files as scenarios. Each format has a folder, and `convert` chooses among them."""
