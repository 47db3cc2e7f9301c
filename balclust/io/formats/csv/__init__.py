"""CSV and its relatives: detecting how a file is laid out, and parsing it."""
