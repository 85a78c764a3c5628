"""The options of reading, its size limits, and the words that headings are known by."""
