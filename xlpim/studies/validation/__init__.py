"""What a validator asks of a run: its stability, sensitivities, experience and provenance."""
