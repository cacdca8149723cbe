"""Keep a fit in one file, in a schema that does not depend on our classes (docs/saved-format.md)."""
