"""File formats, as sources of columns and as writers of them."""
