"""Where rows live: their scale, the distance between them, and their codes."""
