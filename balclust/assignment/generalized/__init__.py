"""The generalized assignment problem: rows have sizes, and may not be split."""
