"""What is worked out from the estimate at each step: the outputs and the feedforwards."""
