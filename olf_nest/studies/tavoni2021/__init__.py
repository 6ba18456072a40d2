"""Tavoni, Kersen and Balasubramanian (2021): feedback makes cortical codes converge or diverge."""
