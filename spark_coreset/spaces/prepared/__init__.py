"""Raw columns: categories, times, gaps and long tails. A sketch keeps them as they came."""
