"""From a file or a DataFrame to cells, from cells to numbers and text, and from those to modalities."""
