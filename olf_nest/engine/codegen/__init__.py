"""A NESTML target whose code advances a block of cells at once.

NESTML parses the models and checks their types and units. It keeps global state and takes seconds
to import, so the engine runs this package as a process of its own.
"""
