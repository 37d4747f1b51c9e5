"""What every layer leans on: atomic files, interrupts, memory, limits and compiled loops."""
