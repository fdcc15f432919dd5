"""What all the folders share: errors, checks, notices, limits on memory, threads, files and text."""
