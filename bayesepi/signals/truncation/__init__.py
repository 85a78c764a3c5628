"""Right truncation: how much of each count has been reported, and what is still to come."""
