"""Services, checkpoints and start-up."""
