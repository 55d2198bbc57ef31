"""What is predicted: grids, polygons and listed points."""
