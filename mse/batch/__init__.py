"""Work units, their workers, and the run folder."""
