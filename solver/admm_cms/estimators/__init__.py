"""A module or package per method, which declares what it needs and gives."""
