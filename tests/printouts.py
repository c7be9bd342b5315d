"""Read what the package prints."""


def words(printed):
    """The text on one line, so that a test does not depend on where it wraps."""
    return " ".join(str(printed).split())
