"""What every layer uses: arrays, errors, masses, files, limits on input and the version."""
