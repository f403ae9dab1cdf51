"""The likelihood of a set of paths, which all estimators off the grid and the bounds share."""
