"""Failures that are the machine's or the user's, and so need a message and no traceback."""

from olf_nest.errors import OlfNestError


def explain_failure(error: BaseException) -> OlfNestError | None:
    """None for what can only be a fault in the program."""
    if isinstance(error, OlfNestError):
        return error
    if isinstance(error, MemoryError):
        return OlfNestError(
            "Memory ran out. Use a smaller model or fewer workers, or ask for more memory."
        )
    if isinstance(error, OSError) and error.strerror:
        place = f": {error.filename}" if error.filename else ""
        return OlfNestError(f"{error.strerror}{place}. Put that right and run the command again.")
    return None
