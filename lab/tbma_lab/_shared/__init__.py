"""What the experiments share: live networks, ranges, the look of figures, and output."""
