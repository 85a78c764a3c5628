"""The containers for data that have been read, the reading options, and safe file writing."""
