"""R-hat, effective sample sizes, and the checks on a sampler."""
