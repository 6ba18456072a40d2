"""One module a command; each has a `register(app)` function."""
