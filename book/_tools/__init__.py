"""What builds the book. None of it is part of the ptapower package."""
