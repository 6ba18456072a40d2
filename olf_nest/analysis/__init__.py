"""Tables in, tables out; the same for simulated and recorded spikes."""
