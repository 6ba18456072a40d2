"""One package a paper: protocols and their figures."""
