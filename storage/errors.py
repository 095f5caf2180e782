"""What can be wrong with a store."""


class StoreError(Exception):
    """The location holds something other than the store that was expected."""


class DamagedChunk(OSError):
    """A chunk is missing or does not match its checksum."""
