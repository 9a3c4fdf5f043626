"""What each rule does: read checkpoints, call the statistics, write checkpoints."""
