"""What every stage speaks of: options, limits, messages, tables, cells and instants."""
