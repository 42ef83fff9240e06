"""What a strategy adds to any rule: its schedule, TAC limits and rebuilding plan."""
