"""The standard model, and the keywords and study files that choose its parts."""
