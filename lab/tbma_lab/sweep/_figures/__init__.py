"""From rows to curves, and from curves to a figure."""
