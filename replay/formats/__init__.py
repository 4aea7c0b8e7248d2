"""One module for each file format, with its vendor's quirks."""
