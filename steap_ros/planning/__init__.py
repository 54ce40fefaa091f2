"""Seeds, the batch plan and the STEAP loop."""
