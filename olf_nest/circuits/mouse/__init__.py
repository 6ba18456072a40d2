"""The awake mouse: receptors, bulb and piriform cortex, with feedback (docs/mouse.md)."""
