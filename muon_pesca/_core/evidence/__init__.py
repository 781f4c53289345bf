"""What backs a claim of sharing: how the modalities predict each other in samples that were left out."""
