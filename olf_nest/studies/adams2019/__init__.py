"""Adams et al. (2019): neurogenesis rewires the network of bulb and cortex."""
