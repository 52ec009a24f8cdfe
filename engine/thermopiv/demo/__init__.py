"""Synthetic recordings with a known answer, run through the product."""
