"""Each kind of input file, and `read_data`, which joins them."""
