"""The evidence for a choice of mortality model."""
