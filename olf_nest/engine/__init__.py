"""The only code that imports NEST: compile, instantiate, simulate, gather ranks."""
