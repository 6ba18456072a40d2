"""The awake mouse beside recordings, its predictions, and its fit (docs/mouse.md)."""
