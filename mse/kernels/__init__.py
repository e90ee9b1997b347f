"""The toolkit for compiled code: decorators, their cache, vector lanes and calls by address."""
