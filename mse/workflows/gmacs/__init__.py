"""`mse import gmacs`: from the files of a GMACS run to a study that has been checked."""
