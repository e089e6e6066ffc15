"""One reader per file format. Each turns text into a `Description`."""
