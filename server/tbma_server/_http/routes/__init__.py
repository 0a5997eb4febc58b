"""The HTTP routes. They parse, call the hub, and encode."""
