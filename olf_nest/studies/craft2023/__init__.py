"""Craft et al. (2023): odor modality is transmitted to the cortex from the olfactory bulb."""
