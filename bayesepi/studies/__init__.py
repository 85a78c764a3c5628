"""The original studies, with their quirks kept out of the core."""
