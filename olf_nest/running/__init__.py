"""Find an experiment, run its protocol and judge its claims."""
