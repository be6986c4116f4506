"""The unscented Kalman filter on the states, the plain parameters and the maps' offsets."""
