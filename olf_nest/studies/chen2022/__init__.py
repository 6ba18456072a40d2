"""Chen and Padmanabhan (2022): cortical feedback switches the code of the piriform cortex."""
