"""Small pieces that all four packages use. Importing this folder loads no NumPy."""
