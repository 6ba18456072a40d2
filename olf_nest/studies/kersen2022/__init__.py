"""Kersen, Tavoni and Balasubramanian (2022): connectivity and dynamics in the olfactory bulb."""
