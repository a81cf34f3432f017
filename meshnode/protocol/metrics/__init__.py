"""The metrics: a file for each, and the table that lists them."""
