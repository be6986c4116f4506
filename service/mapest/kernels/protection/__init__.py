"""Whether a reading is fused, and whether it teaches."""
