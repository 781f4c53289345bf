"""The paper: penalties, Algorithm 1, its start, the dispersions and the selection of strengths."""
