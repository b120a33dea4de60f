"""The tables of a fit, and the writing of any table to a file."""
