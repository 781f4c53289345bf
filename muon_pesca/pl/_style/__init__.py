"""What all plots share. matplotlib is imported only on use, and its ``rcParams`` are never changed."""
