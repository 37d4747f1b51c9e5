"""What a coreset's points can tell besides their centres."""
