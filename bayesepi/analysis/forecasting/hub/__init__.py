"""Submissions to a hubverse forecast hub, by the rules in its tasks.json."""
