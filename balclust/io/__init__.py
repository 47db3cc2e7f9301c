"""Files in and files out. Knows tables and results, and no solver."""
