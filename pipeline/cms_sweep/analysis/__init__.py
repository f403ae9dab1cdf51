"""From a store's cells to curves, with their intervals."""
